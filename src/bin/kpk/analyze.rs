//! `kpk analyze`

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use kraftpack::{Analysis, AnalyzeOptions, CodeWord, Level, escape};
use serde_json::{Map, Value, json};

use crate::args::Global;
use crate::console::Console;
use crate::outcome::Outcome;
use crate::{json, units};

#[derive(Args)]
#[command(after_help = "\
Examples:
  kpk analyze report.csv
  kpk analyze --try-all --table poem.txt
  kpk analyze ~/project | tail    # totals by kind")]
pub struct Analyze {
    /// Files and folders to look at
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Weigh the codecs of this level [default: normal]
    #[arg(long)]
    level: Option<Level>,
    /// Run every codec, and show real sizes and speeds
    #[arg(long)]
    try_all: bool,
    /// Show the Huffman code for each file's bytes
    #[arg(long)]
    table: bool,
    /// Print one JSON object for each file
    #[arg(long)]
    json: bool,
}

/// The files of one kind.
#[derive(Default)]
struct Total {
    files: u64,
    size: u64,
    packed: u64,
}

pub fn run(args: Analyze, global: &Global) -> Outcome {
    let mut options = AnalyzeOptions::default();
    (options.level, options.try_all) = (args.level.unwrap_or_default(), args.try_all);
    let (mut out, mut printed) = (BufWriter::new(io::stdout().lock()), Ok(()));
    let mut totals = BTreeMap::<&str, Total>::new();
    let report = kraftpack::analyze(
        &args.paths,
        &options,
        &global.settings(&Console::new(global)),
        |file| {
            let total = totals.entry(file.kind).or_default();
            (total.files, total.size, total.packed) =
                (total.files + 1, total.size + file.size, total.packed + packed(&file));
            printed = match args.json {
                true => json::print(&mut out, to_json(&file, args.table)),
                false => print(&mut out, &file, args.table),
            };
            printed.is_ok() && out.flush().is_ok()
        },
    )?;
    printed?;
    if !args.json && (report.entries > 1 || args.paths.iter().any(|path| path.is_dir())) {
        print_totals(&mut out, &totals, if args.try_all { "Packed" } else { "Predicted" })?;
    }
    out.flush()?;
    Ok(report.severity)
}

/// What the choice came to, or else what its codec is predicted to.
fn packed(file: &Analysis) -> u64 {
    let chosen = file
        .predictions
        .iter()
        .find(|prediction| prediction.codec.name() == file.choice.codec_name());
    file.choice_size.or(chosen.map(|prediction| prediction.size)).unwrap_or(file.size)
}

/// In millions of bytes a second.
fn speed(size: u64, time: Duration) -> f64 {
    size as f64 / time.as_secs_f64().max(1e-9) / 1e6
}

fn word_text(word: &CodeWord) -> String {
    (0..word.length)
        .rev()
        .map(|place| if word.bits >> place & 1 == 1 { '1' } else { '0' })
        .collect()
}

/// A code's mean length and its Kraft sum.
fn measure(code: &[CodeWord]) -> (f64, f64) {
    let bits: u64 = code.iter().map(|word| word.count * u64::from(word.length)).sum();
    let count: u64 = code.iter().map(|word| word.count).sum();
    (
        bits as f64 / count.max(1) as f64,
        code.iter().fold(0.0, |sum, word| sum + 0.5f64.powi(word.length.into())),
    )
}

fn to_json(file: &Analysis, with_table: bool) -> Map<String, Value> {
    let codecs = file.predictions.iter().map(|prediction| {
        let mut fields = json!({"codec": prediction.codec.name(), "predicted": prediction.size});
        if let Some(trial) = &prediction.trial {
            fields["size"] = trial.size.into();
            fields["encode_mb_s"] = speed(file.size, trial.encode).into();
            fields["decode_mb_s"] = speed(file.size, trial.decode).into();
        }
        fields
    });
    let mut fields = json!({
        "size": file.size,
        "kind": file.kind,
        "entropy": file.entropy,
        "strip": file.strip,
        "codec": file.choice.codec_name(),
        "filter": file.choice.filter_name(),
        "packed": file.choice_size,
        "codecs": codecs.collect::<Vec<_>>(),
    });
    if with_table {
        let word =
            |it: &CodeWord| json!({"byte": it.byte, "count": it.count, "code": word_text(it)});
        let (words, (mean, sum)) =
            (Vec::from_iter(file.code.iter().map(word)), measure(&file.code));
        fields["table"] = json!({"words": words, "mean_length": mean, "kraft_sum": sum});
    }
    json::merged(json::named("path", &file.path), fields)
}

fn print(out: &mut impl Write, file: &Analysis, with_table: bool) -> io::Result<()> {
    const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let [zero, one, two] = file.entropy;
    writeln!(out, "{}: {} bytes, {}", escape(&file.path), file.size, file.kind)?;
    writeln!(out, "  entropy  {zero:.4} bits a byte; {one:.4} at order 1, {two:.4} at order 2")?;
    writeln!(
        out,
        "  along    {}",
        file.strip.iter().map(|&bits| BARS[(bits as usize).min(7)]).collect::<String>()
    )?;
    let outcome = file
        .choice_size
        .map(|size| format!(", {size} bytes, ratio {}", units::ratio_text(size, file.size)));
    writeln!(out, "  choice   {}{}", file.choice, outcome.unwrap_or_default())?;
    let tried = if file.choice_size.is_some() {
        "       Actual  Ratio  Encode MB/s  Decode MB/s"
    } else {
        ""
    };
    writeln!(out, "  Codec      Predicted  Ratio{tried}")?;
    for prediction in &file.predictions {
        write!(
            out,
            "  {:7} {:12} {:>6}",
            prediction.codec,
            prediction.size,
            units::ratio_text(prediction.size, file.size)
        )?;
        if let Some(trial) = &prediction.trial {
            let (encode, decode) = (speed(file.size, trial.encode), speed(file.size, trial.decode));
            write!(
                out,
                " {:12} {:>6} {encode:12.1} {decode:12.1}",
                trial.size,
                units::ratio_text(trial.size, file.size)
            )?;
        }
        writeln!(out)?;
    }
    if with_table {
        print_code(out, file)?;
    }
    writeln!(out)
}

fn print_code(out: &mut impl Write, file: &Analysis) -> io::Result<()> {
    let mut words: Vec<&CodeWord> = file.code.iter().collect();
    words.sort_by_key(|word| word.length);
    writeln!(out, "  Byte           Count  Length  Code")?;
    for word in words {
        let byte = format!("'{}'", word.byte.escape_ascii());
        writeln!(out, "  {byte:7} {:12} {:7}  {}", word.count, word.length, word_text(word))?;
    }
    let (mean_length, kraft_sum) = measure(&file.code);
    writeln!(
        out,
        "  mean length {mean_length:.4}, entropy {:.4}, Kraft sum {kraft_sum}",
        file.entropy[0]
    )
}

fn print_totals(
    out: &mut impl Write,
    totals: &BTreeMap<&str, Total>,
    heading: &str,
) -> io::Result<()> {
    let sum = |part: fn(&Total) -> u64| totals.values().map(part).sum();
    let all = Total {
        files: sum(|total| total.files),
        size: sum(|total| total.size),
        packed: sum(|total| total.packed),
    };
    writeln!(out, "{:10} {:>8} {:>13} {heading:>13} {:>6}", "Kind", "Files", "Size", "Ratio")?;
    for (kind, Total { files, size, packed }) in totals.iter().chain([(&"Total", &all)]) {
        writeln!(
            out,
            "{kind:10} {files:8} {size:13} {packed:13} {:>6}",
            units::ratio_text(*packed, *size)
        )?;
    }
    Ok(())
}
