//! A scratch folder in which shell commands run with `kpk` on their path.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

const NOBODY: u32 = 65534;

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub struct Sandbox {
    root: tempfile::TempDir,
    as_nobody: bool,
}

pub struct Run {
    script: String,
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Sandbox {
    pub fn new() -> Sandbox {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("work")).unwrap();
        Sandbox { root, as_nobody: false }
    }

    /// In memory where possible, for tests with very many files.
    pub fn in_memory() -> Sandbox {
        let Ok(root) = tempfile::tempdir_in("/dev/shm") else { return Sandbox::new() };
        fs::create_dir(root.path().join("work")).unwrap();
        Sandbox { root, as_nobody: false }
    }

    /// Its commands run as an ordinary user, since root is never denied anything.
    pub fn unprivileged() -> Sandbox {
        let mut sandbox = Sandbox::new();
        sandbox.as_nobody = is_root();
        if sandbox.as_nobody {
            fs::set_permissions(sandbox.root.path(), fs::Permissions::from_mode(0o755)).unwrap();
            std::os::unix::fs::chown(sandbox.path(""), Some(NOBODY), Some(NOBODY)).unwrap();
            let copied =
                Command::new("cp").arg(env!("CARGO_BIN_EXE_kpk")).arg(sandbox.root.path()).status();
            assert!(copied.unwrap().success());
        }
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root.path().join("work").join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn size(&self, name: &str) -> u64 {
        self.path(name).metadata().unwrap().len()
    }

    pub fn command(&self, script: &str) -> Command {
        let built = Path::new(env!("CARGO_BIN_EXE_kpk")).parent().unwrap();
        let bin = if self.as_nobody { self.root.path() } else { built };
        let mut command = Command::new("bash");
        command
            .args(["-e", "-o", "pipefail", "-c", script])
            .current_dir(self.path(""))
            .stdin(Stdio::null());
        command
            .env_clear()
            .env("PATH", format!("{}:/usr/bin:/bin", bin.display()))
            .env("TZ", "UTC");
        if self.as_nobody {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn run(&self, script: &str) -> Run {
        let output = self.command(script).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!stderr.contains("panicked"), "{script}\n{stderr}");
        Run {
            script: script.to_owned(),
            code: output.status.code().unwrap_or(-1),
            stdout: output.stdout,
            stderr,
        }
    }

    /// Runs a script that must succeed, and returns its output.
    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        String::from_utf8(self.run(script).exits(0).stdout).unwrap()
    }

    #[track_caller]
    pub fn lines(&self, script: &str) -> Vec<String> {
        self.ok(script).lines().map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn json(&self, script: &str) -> Vec<Value> {
        self.ok(script).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Asserts that two folders hold the same names, contents, links, modes, owners and times.
    #[track_caller]
    pub fn same(&self, a: &str, b: &str) {
        let describe = |folder| {
            let list = "find . -mindepth 1 -printf '%p %y %m %U:%G %T@ %l' \\( -type f -printf ' %s %n' -o -true \\) -printf '\\0'";
            let sums = "find . -type f -size -100M -print0 | sort -z | xargs -0r md5sum";
            String::from_utf8_lossy(
                &self.run(&format!("cd {folder}; {list} | sort -z; {sums}")).exits(0).stdout,
            )
            .replace('\0', "\n")
        };
        assert_eq!(describe(a), describe(b));
    }

    /// Archives the folder `in` as `a.kpk` with `flags`, verifies it, and extracts it to `out`.
    #[track_caller]
    pub fn round_trip(&self, flags: &str) {
        self.ok(&format!("rm -rf out; kpk create -f {flags} a.kpk -C in .; kpk verify a.kpk --against in; kpk extract a.kpk -C out"));
        self.same("in", "out");
    }

    /// Fills the folder `in` with files of many kinds, about 1.5 MB of them.
    pub fn mixed_tree(&self) {
        self.write("in/docs/long.txt", prose(1, 600_000));
        self.write("in/docs/copy.txt", prose(1, 600_000));
        self.write("in/noise.bin", noise(2, 200_000));
        self.write("in/empty", "");
        (0..30).for_each(|n| self.write(format!("in/src/{n}.rs"), prose(10 + n, 2000)));
        self.ok("mkdir in/void; ln -s docs/long.txt in/link; ln in/noise.bin in/twin; truncate -s 9M in/holes; echo end >> in/holes");
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let _ = Command::new("chmod").args(["-Rf", "u+rwx"]).arg(self.root.path()).status();
    }
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Run {
        assert_eq!(
            self.code,
            code,
            "{}\n{}{}",
            self.script,
            String::from_utf8_lossy(&self.stdout[..self.stdout.len().min(2000)]),
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn says(self, message: &str) -> Run {
        assert!(
            self.stderr.contains(message),
            "{}\nexpected: {message}\nfound: {}",
            self.script,
            self.stderr
        );
        self
    }
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Words of a made-up language, some far more common than others.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(0);
    let words: Vec<String> =
        (0..2000).map(|_| (0..rng.u8(2..9)).map(|_| rng.lowercase()).collect()).collect();
    let (mut rng, mut text) = (fastrand::Rng::with_seed(seed), Vec::new());
    while text.len() < len {
        let rarity = rng.u32(..8);
        text.extend(
            words[rng.usize(..words.len() >> rarity)].bytes().chain([if rng.u8(..12) == 0 {
                b'\n'
            } else {
                b' '
            }]),
        );
    }
    text.truncate(len);
    text
}
