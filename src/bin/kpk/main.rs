//! The `kpk` command: arguments in, calls to the library, tables out.

#![deny(unsafe_code)]

mod add;
mod analyze;
mod cat;
mod commands;
mod console;
mod convert;
mod create;
mod dates;
mod diff;
mod extract;
mod global;
mod history;
mod info;
mod inputs;
mod json;
mod list;
mod manual;
mod merge;
mod outcome;
mod output;
mod packing;
mod password;
mod prune;
mod repair;
mod repeats;
mod signals;
mod source;
mod stdin;
mod streams;
mod table;
mod units;
mod user_text;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use commands::{Cli, Command};

fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    if let Err(failure) = repeats::check(Cli::command()) {
        return outcome::exit_code(Err(failure));
    }
    signals::install();
    outcome::hush_caught_panics();
    outcome::exit_code(match command {
        Command::Create(args) => create::run(args, &global),
        Command::Add(args) => add::run(args, &global),
        Command::Prune(args) => prune::run(args, &global),
        Command::Repair(args) => repair::run(args, &global),
        Command::Extract(args) => extract::run(args, &global),
        Command::List(args) => list::run(args, &global),
        Command::Diff(args) => diff::run(args, &global),
        Command::Verify(args) => verify::run(args, &global),
        Command::Cat(args) => cat::run(args, &global),
        Command::Analyze(args) => analyze::run(args, &global),
        Command::Convert(args) => convert::run(args, &global),
        Command::Merge(args) => merge::run(args, &global),
        Command::Info(args) => info::run(args, &global),
        Command::Completions(args) => manual::completions(args, Cli::command()),
        Command::Man(_) => manual::page(Cli::command()),
    })
}
