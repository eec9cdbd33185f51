//! Leaving no temporary file behind when the process is told to end.

#![allow(unsafe_code)]

use nix::sys::signal::{SigHandler, SigSet, Signal, raise, signal};

/// Must run before any other thread starts, since threads inherit the blocked signals.
pub fn install() {
    // SAFETY: ignoring a signal and giving it its default action involve no handler of ours.
    let set = |which, handler| unsafe { signal(which, handler) };
    // With this ignored, a write past `ulimit -f` is an error like a full disk.
    let _ = set(Signal::SIGXFSZ, SigHandler::SigIgn);

    let mut fatal = SigSet::empty();
    for which in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        // What `nohup` or a shell has set to be ignored stays so.
        match set(which, SigHandler::SigDfl) {
            Ok(SigHandler::SigIgn) => drop(set(which, SigHandler::SigIgn)),
            _ => fatal.add(which),
        }
    }
    let wait = move || {
        if let Ok(which) = fatal.wait() {
            kraftpack::remove_temporary_files();
            let _ = fatal.thread_unblock().and_then(|()| raise(which));
        }
    };
    if fatal.thread_block().is_ok()
        && std::thread::Builder::new().stack_size(256 << 10).spawn(wait).is_err()
    {
        let _ = fatal.thread_unblock();
    }
}
