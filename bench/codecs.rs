//! Each codec's speed on one core, against the tools that it is measured by.
//!
//! `cargo bench -- FILE` takes a text of some tens of megabytes, and needs zstd, gzip and compress.
//! Without a file it uses the `text` set in `~/.cache/kpk/corpus`, or failing that our own sources.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Instant;

use kraftpack::{AnalyzeOptions, Codec, Settings};

const ROUNDS: usize = 3;
const LEN: usize = 8 << 20;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Megabytes a second, encoding and decoding.
type Speeds = [f64; 2];

fn shell(script: &str, folder: &Path) -> Result<String> {
    let output = Command::new("bash").args(["-ec", script]).current_dir(folder).output()?;
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout)?),
        false => Err(format!("{script}: {}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

fn tool_speeds(tool: &str, folder: &Path, megabytes: f64) -> Result<Speeds> {
    let timed = |script: String| -> Result<f64> {
        let start = Instant::now();
        shell(&script, folder).map(|_| megabytes / start.elapsed().as_secs_f64())
    };
    Ok([
        timed(format!("{tool} -c < text > packed"))?,
        timed(format!("{tool} -dc < packed > /dev/null"))?,
    ])
}

fn zstd_speeds(folder: &Path) -> Result<Speeds> {
    let report = shell("zstd -q -b3 -i1 text", folder)?;
    let words: Vec<&str> = report.split_whitespace().collect();
    let speeds = words.windows(2).filter(|pair| pair[1] == "MB/s").map(|pair| pair[0].parse());
    Ok(speeds
        .collect::<std::result::Result<Vec<f64>, _>>()?
        .try_into()
        .map_err(|_| report.clone())?)
}

fn input() -> Result<Vec<u8>> {
    let named =
        std::env::args().skip(1).find(|argument| !argument.starts_with("--")).map(PathBuf::from);
    let corpus = std::env::home_dir().map(|home| home.join(".cache/kpk/corpus/text/gcide.txt"));
    let mut text = match named.or(corpus.filter(|path| path.exists())) {
        Some(path) => std::fs::read(path)?,
        None => shell(
            "find src spec docs -type f | sort | xargs cat",
            Path::new(env!("CARGO_MANIFEST_DIR")),
        )?
        .into(),
    };
    text.truncate(LEN);
    Ok(text)
}

fn main() -> Result<ExitCode> {
    let (scratch, text) = (tempfile::tempdir()?, input()?);
    let (folder, megabytes) = (scratch.path(), text.len() as f64 / 1e6);
    std::fs::write(folder.join("text"), &text)?;
    let (mut options, mut settings) = (AnalyzeOptions::default(), Settings::default());
    (options.try_all, settings.threads) = (true, Some(std::num::NonZeroUsize::MIN));

    // Rounds take turns, and the best of each counts, since noise only ever slows a run.
    let mut best = std::collections::BTreeMap::<String, Speeds>::new();
    let mut note = |name: &str, speeds: Speeds| {
        let best = best.entry(name.to_owned()).or_default();
        *best = [best[0].max(speeds[0]), best[1].max(speeds[1])];
    };
    for _ in 0..ROUNDS {
        let _report = kraftpack::analyze([folder.join("text")], &options, &settings, |analysis| {
            for (codec, trial) in
                analysis.predictions.iter().filter_map(|p| Some((p.codec, p.trial.as_ref()?)))
            {
                note(
                    codec.name(),
                    [trial.encode, trial.decode].map(|time| megabytes / time.as_secs_f64()),
                );
            }
            true
        })?;
        note("zstd -b3", zstd_speeds(folder)?);
        note("compress", tool_speeds("compress", folder, megabytes)?);
        note("gzip -6", tool_speeds("gzip -6", folder, megabytes)?);
    }

    println!("{:10} {:>12} {:>12}", "", "encode MB/s", "decode MB/s");
    best.iter()
        .for_each(|(name, [encode, decode])| println!("{name:10} {encode:12.0} {decode:12.0}"));
    let targets = [
        (Codec::Huffman, "zstd -b3", 1),
        (Codec::Lzw, "compress", 0),
        (Codec::Lzw, "compress", 1),
        (Codec::Lzss, "gzip -6", 0),
        (Codec::Lzss, "gzip -6", 1),
    ];
    let ratios = targets.map(|(codec, rival, way)| {
        let ratio = best[codec.name()][way] / best[rival][way];
        println!(
            "{codec} {} at {ratio:.2} times the speed of {rival} (target 1)",
            ["encodes", "decodes"][way]
        );
        ratio
    });
    Ok(if ratios.iter().all(|&ratio| ratio >= 1.0) { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
