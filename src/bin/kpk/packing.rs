//! The flags that say how `create`, `add` and `convert` store things.

use clap::Args;
use kraftpack::{Codec, CreateOptions, Level};

use crate::outcome::Failure;
use crate::units::parse_size;

/// How it is stored.
#[derive(Args)]
pub struct Packing {
    /// fast, normal or best [default: normal]
    #[arg(long, group = "levels")]
    level: Option<Level>,
    /// The same as --level fast
    #[arg(long, group = "levels")]
    fast: bool,
    /// The same as --level best
    #[arg(long, group = "levels")]
    best: bool,
    /// Use this codec for all that it shrinks, in place of choosing
    #[arg(long, value_name = "NAME")]
    codec: Option<Codec>,
    /// Give each file blocks of its own
    #[arg(long)]
    no_solid: bool,
    /// Store repeated data again
    #[arg(long)]
    no_dedup: bool,
    /// The most data in a block, from 1K to 256M [default: the level's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    block_size: Option<u64>,
    /// Write volumes of this size: ARCHIVE.001, ARCHIVE.002 and so on
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    volume_size: Option<u64>,
    /// Also shrink JPEG, PNG, PDF, zip, Office and gzip files; slow. On at --level best
    #[arg(long)]
    recompress: bool,
    /// Add this much parity, from which `kpk repair` can mend damage
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
    /// Encrypt contents and names with a password
    #[arg(long)]
    pub encrypt: bool,
    /// Drop owners, and clamp times to SOURCE_DATE_EPOCH (0 if unset)
    #[arg(long)]
    reproducible: bool,
    /// Decode and check the archive before it gets its name
    #[arg(long)]
    verify: bool,
    /// Replace the archive if it exists
    #[arg(short, long)]
    pub force: bool,
}

impl Packing {
    /// All but the password.
    pub fn options(&self) -> Result<CreateOptions, Failure> {
        let mut options = CreateOptions::default();
        options.level = self.level().unwrap_or_default();
        options.codec = self.codec;
        options.no_solid = self.no_solid;
        options.no_dedup = self.no_dedup;
        options.block_size = self.block_size.map(|size| size.try_into().unwrap_or(usize::MAX));
        options.volume_size = self.volume_size;
        options.recompress = self.recompress;
        options.recovery = self.recovery;
        options.verify = self.verify;
        options.force = self.force;
        if self.reproducible {
            options.reproducible = Some(source_date_epoch()?);
        }
        Ok(options)
    }

    pub fn level(&self) -> Option<Level> {
        if self.fast {
            Some(Level::Fast)
        } else if self.best {
            Some(Level::Best)
        } else {
            self.level
        }
    }

    /// Whether any flag says how to compress.
    pub fn asks_to_pack(&self) -> bool {
        self.level().is_some() || self.tuning_flags().next().is_some()
    }

    /// Whether a protection is asked for that only a kraftpack archive has.
    pub fn needs_kraftpack(&self) -> bool {
        self.encrypt || self.recovery.is_some_and(|percent| percent > 0)
    }

    /// The flags that were given, and only tune how a kraftpack archive is compressed.
    pub fn tuning_flags(&self) -> impl Iterator<Item = &'static str> {
        let flags = [
            ("--codec", self.codec.is_some()),
            ("--no-solid", self.no_solid),
            ("--no-dedup", self.no_dedup),
            ("--block-size", self.block_size.is_some()),
            ("--recompress", self.recompress),
        ];
        flags.into_iter().filter(|(_, is_given)| *is_given).map(|(flag, _)| flag)
    }
}

pub fn parse_percent(text: &str) -> Result<u8, &'static str> {
    match text.trim_end_matches('%').parse() {
        Ok(percent @ 0..=100) => Ok(percent),
        _ => Err("expected a whole number from 0 to 100"),
    }
}

fn source_date_epoch() -> Result<i64, Failure> {
    let Some(text) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty()) else {
        return Ok(0);
    };
    let seconds = text.to_str().and_then(|text| text.trim().parse().ok());
    seconds.ok_or_else(|| Failure::usage("SOURCE_DATE_EPOCH must be a whole number of seconds"))
}
