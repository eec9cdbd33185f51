//! Where passwords come from: a file, the environment or the terminal. Never an argument, which other
//! users could see.

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use kraftpack::{Password, escape};

use crate::outcome::Failure;
use crate::user_text;

/// The password that was given without being asked for.
fn given(file: Option<&Path>) -> Result<Option<Password>, Failure> {
    let Some(file) = file else {
        return Ok(std::env::var_os("KPK_PASSWORD")
            .filter(|text| !text.is_empty())
            .map(|text| Password::new(text.into_vec())));
    };
    // A pipe can be read only once, and `convert` may need its password twice.
    static FIRST: OnceLock<(PathBuf, Password)> = OnceLock::new();
    if let Some((known, password)) = FIRST.get()
        && known == file
    {
        return Ok(Some(password.clone()));
    }

    let line = user_text::lines(file)?.swap_remove(0);
    if line.is_empty() {
        let name = escape(file);
        return Err(Failure::usage(format!(
            "{name}: its first line is empty, and should be the password"
        )));
    }
    let password = Password::new(line);
    FIRST.get_or_init(|| (file.to_owned(), password.clone()));
    Ok(Some(password))
}

pub fn is_in_environment() -> bool {
    std::env::var_os("KPK_PASSWORD").is_some_and(|password| !password.is_empty())
}

fn ask(prompt: &str, archive: &Path) -> Result<String, Failure> {
    rpassword::prompt_password(prompt).map_err(|_| {
        let ways = "type it on a terminal, or use --password-file or KPK_PASSWORD";
        Failure::usage(format!("{}: a password is needed; {ways}", escape(archive)))
    })
}

pub fn existing(file: Option<&Path>, archive: &Path) -> Result<Password, Failure> {
    given(file)?.map_or_else(
        || ask(&format!("Password for {}: ", escape(archive)), archive).map(Password::new),
        Ok,
    )
}

/// The password for a new archive. A typed one is asked for twice, since a slip would lose everything.
pub fn new(file: Option<&Path>, archive: &Path) -> Result<Password, Failure> {
    if let Some(password) = given(file)? {
        return Ok(password);
    }
    let first = ask(&format!("New password for {}: ", escape(archive)), archive)?;
    match first.is_empty() || first == ask("Again: ", archive)? {
        true => Ok(Password::new(first)),
        false => Err(Failure::usage("the two passwords differ")),
    }
}
