//! Running requests from ordinary threads, and saying why they failed.
//!
//! The messages of `object_store` hold whole URLs and the bodies of responses, and either may hold
//! secrets. So none is passed on: ours are made of the status, the store's code for it, or the system's
//! own words.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use object_store::{BackoffConfig, RetryConfig};
use tokio::runtime::{Builder, Runtime};

use crate::{Error, ErrorKind, Result};

const TIMEOUT_VARIABLE: &str = "KPK_TIMEOUT";
const USUAL_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_TIMEOUT_SECONDS: u64 = 24 * 3600;
const MAX_RETRIES: usize = 8;
const MAX_BACKOFF: Duration = Duration::from_secs(4);
/// They only move bytes, and sign them.
const THREADS: usize = 2;

pub struct Network {
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
    /// How long a connection may stay silent.
    pub timeout: Duration,
}

/// The answer to a request that is under way.
pub struct Answer<T>(Receiver<object_store::Result<T>>);

impl Network {
    pub fn new() -> Result<Arc<Network>> {
        let runtime = Builder::new_multi_thread().worker_threads(THREADS).enable_all().build()?;
        Ok(Arc::new(Network { runtime: Some(runtime), timeout: timeout()? }))
    }

    /// For a client on which a connection may stay silent for `timeout`. A stalled one is tried again once.
    pub fn retries(timeout: Duration) -> RetryConfig {
        RetryConfig {
            backoff: BackoffConfig { max_backoff: MAX_BACKOFF, ..BackoffConfig::default() },
            max_retries: MAX_RETRIES,
            retry_timeout: timeout * 3 / 2,
        }
    }

    pub fn start<T: Send + 'static>(
        &self,
        request: impl Future<Output = object_store::Result<T>> + Send + 'static,
    ) -> Answer<T> {
        let (sender, receiver) = sync_channel(1);
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move { drop(sender.send(request.await)) });
        }
        Answer(receiver)
    }

    pub fn run<T: Send + 'static>(
        &self,
        request: impl Future<Output = object_store::Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.start(request).wait()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        // Waiting for its threads is not allowed within a runtime of the caller's.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl<T> Answer<T> {
    pub fn wait(self) -> Result<T> {
        let answer = self.0.recv().map_err(|_| io::Error::other("the request was given up"))?;
        answer.map_err(|error| in_our_words(&error))
    }
}

fn timeout() -> Result<Duration> {
    let Some(text) = std::env::var_os(TIMEOUT_VARIABLE) else { return Ok(USUAL_TIMEOUT) };
    match text.to_str().and_then(|text| text.parse().ok()) {
        Some(seconds @ 1..=MAX_TIMEOUT_SECONDS) => Ok(Duration::from_secs(seconds)),
        _ => Err(Error::invalid(format!("{TIMEOUT_VARIABLE} must be a number of seconds"))),
    }
}

fn in_our_words(error: &object_store::Error) -> Error {
    use object_store::Error as Theirs;

    let text = error.to_string();
    let status = between(&text, "status code: ", ":").filter(|status| is_plain(status));
    let code = between(&text, "<Code>", "</Code>").filter(|code| is_plain(code));
    let answer = match (status, code) {
        (Some(status), Some(code)) => format!("the server answered {status} ({code})"),
        (Some(status), None) => format!("the server answered {status}"),
        (None, _) => root_cause(error),
    };

    let kind = match error {
        Theirs::AlreadyExists { .. } | Theirs::Precondition { .. } => {
            return Error::new(ErrorKind::Exists, "exists already");
        }
        _ if text.contains("Range request not supported") => {
            return io::Error::new(io::ErrorKind::NotSeekable, "the server sends no ranges").into();
        }
        Theirs::NotFound { .. } => io::ErrorKind::NotFound,
        _ if status
            .is_some_and(|status| status.starts_with("401") || status.starts_with("403")) =>
        {
            io::ErrorKind::PermissionDenied
        }
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, answer).into()
}

fn between<'t>(text: &'t str, start: &str, end: &str) -> Option<&'t str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

/// Whether it is a few words, with no room for a key or a control character.
fn is_plain(text: &str) -> bool {
    const MAX_LEN: usize = 40;

    text.len() <= MAX_LEN && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b' ')
}

fn root_cause(error: &object_store::Error) -> String {
    let mut cause: &dyn std::error::Error = error;
    while let Some(source) = cause.source() {
        cause = source;
    }

    let mut text = cause.to_string();
    text.truncate(text.find(" (os error").unwrap_or(text.len()));
    if text.contains("://") || text.contains(['<', '{']) || text.contains(char::is_control) {
        return "the request failed".to_owned();
    }
    format!("the request failed: {text}")
}

pub fn has_io_kind(error: &Error, kind: io::ErrorKind) -> bool {
    error.io_error().is_some_and(|cause| cause.kind() == kind)
}

/// Whether the server sent all of a file where a range of it was asked for.
pub fn is_for_want_of_ranges(error: &Error) -> bool {
    has_io_kind(error, io::ErrorKind::NotSeekable)
}
