//! Encryption: Argon2id from the password, XChaCha20-Poly1305 on every block and catalog.
//!
//! Each create or add draws a random run id. A record's nonce is that id and the record's offset, so
//! none comes twice, and a record cannot be moved. The commit lists which run wrote which bytes, so a
//! record cannot be swapped in from a copy of the archive that grew another way.

use std::fmt;
use std::sync::Mutex;

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305, XNonce};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::limits;
use crate::error::ensure;
use crate::format::wire::Fields;
use crate::format::{Commit, Header, Lock, RecordKind};
use crate::pool::lock;
use crate::{Error, ErrorKind, Result, buffer};

/// The second recommendation of RFC 9106: 64 MiB, three passes, four lanes.
const COSTS: [u32; 3] = [64 << 10, 3, 4];
const TAG_LEN: usize = 16;
const RUN_LEN: usize = 16;

/// What sealing adds to a payload.
pub const SEAL_LEN: usize = TAG_LEN + RUN_LEN;

pub type RunId = [u8; RUN_LEN];

/// A password: any bytes. If they are text, it does not matter whether its accents are composed. It is
/// wiped from memory when dropped.
#[derive(Clone)]
pub struct Password(Zeroizing<Vec<u8>>);

impl Password {
    /// Takes the bytes, or the text as UTF-8.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Password {
        Password(Zeroizing::new(bytes.into()))
    }

    #[cfg(feature = "convert")]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// In Unicode's form NFC, which new archives are locked with.
    fn composed(&self) -> Password {
        match str::from_utf8(&self.0) {
            Ok(text) => Password::new(String::from_iter(text.nfc())),
            Err(_) => self.clone(),
        }
    }

    /// The forms in which it may have locked an archive: as given, composed and decomposed.
    pub(crate) fn forms(&self) -> Vec<Password> {
        let mut forms = vec![self.clone()];
        if let Ok(text) = str::from_utf8(&self.0) {
            for form in [self.composed(), Password::new(String::from_iter(text.nfd()))] {
                if forms.iter().all(|known| known.0 != form.0) {
                    forms.push(form);
                }
            }
        }
        forms
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| std::io::Error::other(format!("no randomness is to be had: {error}")))?;
    Ok(bytes)
}

#[derive(Default)]
struct Runs {
    /// The offset of each commit so far, and the run that wrote it and the records before it.
    closed: Vec<(u64, RunId)>,
    /// The run of the records after those.
    open: Option<RunId>,
}

pub struct Cipher {
    aead: XChaCha20Poly1305,
    header: Vec<u8>,
    /// `None` when salvaging, where any record that is genuine will do.
    runs: Mutex<Option<Runs>>,
}

/// The key and the check value.
fn derive(
    password: &Password,
    [memory, passes, lanes]: [u32; 3],
    salt: &[u8],
) -> Result<(XChaCha20Poly1305, [u8; 16])> {
    let mut derived = Zeroizing::new([0; 48]);
    buffer::probe(1024 * memory as usize)?;
    let params = Params::new(memory, passes, lanes, Some(derived.len()));
    let hashed = params.and_then(|params| {
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hash_password_into(
            &password.0,
            salt,
            &mut *derived,
        )
    });
    hashed.map_err(|error| Error::damaged(format_args!("its key cannot be derived: {error}")))?;
    let aead = XChaCha20Poly1305::new_from_slice(&derived[..32]).expect("the key has 32 bytes");
    Ok((aead, std::array::from_fn(|at| derived[32 + at])))
}

impl Cipher {
    /// Puts a new lock in `header`.
    pub fn create(password: &Password, header: &mut Header) -> Result<Cipher> {
        if password.0.is_empty() {
            return Err(Error::invalid("the password is empty"));
        }
        let salt = random()?;
        let (aead, check) = derive(&password.composed(), COSTS, &salt)?;
        header.lock = Some(Lock { costs: COSTS, salt, check });
        Ok(Cipher { aead, header: header.encode(), runs: Mutex::new(Some(Runs::default())) })
    }

    pub fn unlock(
        password: &Password,
        header: &Header,
        lock: &Lock,
        memory: Option<u64>,
    ) -> Result<Cipher> {
        limits::check_memory(1024 * u64::from(lock.costs[0]), memory)?;

        for form in password.forms() {
            let (aead, check) = derive(&form, lock.costs, &lock.salt)?;
            if check == lock.check {
                let runs = Mutex::new(Some(Runs::default()));
                return Ok(Cipher { aead, header: header.encode(), runs });
            }
        }
        Err(Error::new(ErrorKind::WrongPassword, "wrong password"))
    }

    /// Hears that the header has changed, before anything is sealed.
    pub fn bind_to(&mut self, header: &Header) {
        self.header = header.encode();
    }

    pub fn ignore_runs(&self) {
        *lock(&self.runs) = None;
    }

    fn nonce(run: &RunId, offset: u64) -> XNonce {
        XNonce::from(std::array::from_fn::<u8, 24, _>(|at| {
            if at < RUN_LEN { run[at] } else { offset.to_le_bytes()[at - RUN_LEN] }
        }))
    }

    fn bound(&self, kind: RecordKind, more: &[u8]) -> Vec<u8> {
        [&self.header, &[kind.0][..], more].concat()
    }

    /// Encrypts `payload`, and appends the tag and the run.
    pub fn seal(
        &self,
        run: &RunId,
        kind: RecordKind,
        offset: u64,
        more: &[u8],
        payload: &mut Vec<u8>,
    ) {
        let tag = self.aead.encrypt_inout_detached(
            &Cipher::nonce(run, offset),
            &self.bound(kind, more),
            payload.as_mut_slice().into(),
        );
        payload
            .extend(tag.expect("a record is far within what the cipher takes").iter().chain(run));
    }

    /// Undoes [`Cipher::seal`], and returns the run.
    fn unseal(
        &self,
        kind: RecordKind,
        offset: u64,
        more: &[u8],
        payload: &mut Vec<u8>,
    ) -> Result<RunId> {
        let end = payload.split_off(payload.len().saturating_sub(SEAL_LEN));
        let mut end = Fields::new(&end);
        let tag: [u8; TAG_LEN] = end.array()?;
        let run: RunId = end.array()?;
        let opened = self.aead.decrypt_inout_detached(
            &Cipher::nonce(&run, offset),
            &self.bound(kind, more),
            payload.as_mut_slice().into(),
            &tag.into(),
        );
        ensure!(opened.is_ok(), "it fails authentication");
        Ok(run)
    }

    /// Decrypts a block or catalog.
    pub fn open(&self, kind: RecordKind, offset: u64, payload: &mut Vec<u8>) -> Result<()> {
        let run = self.unseal(kind, offset, &[], payload)?;
        let Some(Runs { closed, open }) = &mut *lock(&self.runs) else { return Ok(()) };
        let expected =
            closed.get(closed.partition_point(|&(end, _)| end < offset)).map(|&(_, run)| run);
        ensure!(
            expected.unwrap_or_else(|| *open.get_or_insert(run)) == run,
            "it is from another copy of the archive"
        );
        Ok(())
    }

    /// The seal for a commit at `offset`: the earlier runs, under a tag that covers its other fields.
    pub fn seal_commit(&self, run: &RunId, commit: &Commit, offset: u64) -> Vec<u8> {
        let runs = lock(&self.runs);
        let earlier = runs.iter().flat_map(|runs| &runs.closed);
        let mut seal: Vec<u8> =
            earlier.flat_map(|(end, run)| [&end.to_le_bytes()[..], run].concat()).collect();
        self.seal(run, RecordKind::COMMIT, offset, &commit.fields(), &mut seal);
        seal
    }

    /// Checks a commit's seal, and holds records to its runs from now on.
    pub fn open_commit(&self, commit: &Commit, offset: u64) -> Result<()> {
        let mut seal = commit.seal.clone();
        let own = self.unseal(RecordKind::COMMIT, offset, &commit.fields(), &mut seal)?;
        let mut fields = Fields::new(&seal);
        let mut listed = Vec::new();
        while !fields.is_empty() {
            listed.push((u64::from_le_bytes(fields.array()?), fields.array()?));
        }
        listed.push((offset, own));
        let Some(Runs { closed, open }) = &mut *lock(&self.runs) else { return Ok(()) };
        let next = listed.get(closed.len()).map(|&(_, run)| run);
        let agrees = closed.iter().zip(&listed).all(|(a, b)| a == b)
            && (next.is_none() || open.is_none() || *open == next);
        ensure!(agrees, "it is from another copy of the archive");
        if next.is_some() {
            *closed = listed;
            *open = None;
        }
        Ok(())
    }
}
