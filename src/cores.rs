//! Lending idle cores to a block that is being coded, so that one block need not mean one core.

use std::panic::resume_unwind;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crate::Result;
use crate::pool::lock;

/// The cores that a job may keep busy, and how many of them are.
pub struct Cores {
    count: usize,
    busy: AtomicUsize,
}

/// One core counts as busy while this lives.
pub struct Claim<'a>(&'a Cores);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Cores {
    /// Fewer bytes are coded in about the time that a thread takes to start.
    pub const MIN_SHARED: usize = 64 << 10;

    pub fn new(count: usize) -> Cores {
        Cores { count, busy: AtomicUsize::new(0) }
    }

    /// No cores to lend: all work stays on the thread that asks.
    pub fn none() -> Cores {
        Cores::new(0)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Counts the calling thread as busy. It is running anyway, so this never waits.
    pub fn claim(&self) -> Claim<'_> {
        self.busy.fetch_add(1, Ordering::Relaxed);
        Claim(self)
    }

    /// Whether a core that was lent has since been given work of its own.
    fn is_overbooked(&self) -> bool {
        self.busy.load(Ordering::Relaxed) > self.count
    }

    fn claim_idle(&self) -> Option<Claim<'_>> {
        let one_more = |busy| if busy < self.count { Some(busy + 1) } else { None };
        self.busy.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        Some(Claim(self))
    }

    /// What `work` makes of each of `tasks`, in their order, or the error of the first that failed.
    pub fn map<T: Send, R: Send>(
        &self,
        tasks: Vec<T>,
        work: impl Fn(T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        self.each(tasks, work).into_iter().collect()
    }

    /// What `work` makes of each of `tasks`, in their order. The calling thread works through them,
    /// and before each one calls in the cores that are idle.
    pub fn each<T: Send, R: Send>(&self, tasks: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
        let queue = Mutex::new(tasks.into_iter().enumerate());
        let results = Mutex::new(Vec::new());
        let next = || lock(&queue).next();
        let run = |(index, task)| {
            let result = work(task);
            lock(&results).push((index, result));
        };

        thread::scope(|scope| {
            let mut helpers = Vec::new();
            while let Some(task) = next() {
                let waiting = lock(&queue).len();
                for claim in (0..waiting).map_while(|_| self.claim_idle()) {
                    let help = || {
                        while let Some(task) = next() {
                            run(task);
                            if self.is_overbooked() {
                                break;
                            }
                        }
                        drop(claim);
                    };
                    // The system may refuse a thread, and then fewer will do.
                    if let Ok(helper) = thread::Builder::new().spawn_scoped(scope, help) {
                        helpers.push(helper);
                    }
                }
                run(task);
            }

            // While this thread only waits, a helper may lend its core on.
            self.busy.fetch_sub(usize::from(!helpers.is_empty()), Ordering::Relaxed);
            let outcomes: Vec<_> = helpers.into_iter().map(|helper| helper.join()).collect();
            self.busy.fetch_add(usize::from(!outcomes.is_empty()), Ordering::Relaxed);
            if let Some(panic) = outcomes.into_iter().find_map(|outcome| outcome.err()) {
                resume_unwind(panic);
            }
        });

        let mut results = std::mem::take(&mut *lock(&results));
        results.sort_by_key(|&(index, _)| index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::Barrier;

    use super::*;
    use crate::Error;

    #[test]
    fn idle_cores_work_at_once_and_are_given_back() {
        let cores = Cores::new(4);
        let claim = cores.claim();
        let all_four = Barrier::new(4);
        let doubled = cores.map(vec![1, 2, 3, 4], |number| {
            all_four.wait();
            Ok(2 * number)
        });
        assert_eq!(doubled.unwrap(), [2, 4, 6, 8]);

        drop(claim);
        assert_eq!(cores.busy.load(Ordering::Relaxed), 0);
    }

    #[test]
    fn busy_cores_are_not_lent() {
        let cores = Cores::new(2);
        let _claims = [cores.claim(), cores.claim()];
        let threads = cores.map(vec![(); 20], |()| Ok(thread::current().id())).unwrap();
        assert_eq!(HashSet::from_iter(threads), HashSet::from([thread::current().id()]));
    }

    #[test]
    fn the_error_is_that_of_the_first_task_that_failed() {
        let cores = Cores::new(3);
        let _claim = cores.claim();
        let fail_from_5 = |number| if number < 5 { Ok(()) } else { Err(Error::damaged(number)) };
        assert_eq!(cores.map((0..40).collect(), fail_from_5).unwrap_err().to_string(), "5");
    }
}
