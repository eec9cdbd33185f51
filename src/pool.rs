//! Threads: a pool for jobs whose results are wanted in order, and helpers for scoped work.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use crate::Result;

/// Locks a mutex. A panic that poisoned it is on its way to the caller already.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A value behind a lock, which threads can wait on.
#[derive(Default)]
pub struct Monitor<T> {
    state: Mutex<T>,
    changed: Condvar,
}

impl<T> Monitor<T> {
    /// Changes the value and wakes those who wait.
    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        let result = change(&mut lock(&self.state));
        self.changed.notify_all();
        result
    }

    /// The value, for a look or for a change that nobody waits for.
    pub fn lock(&self) -> MutexGuard<'_, T> {
        lock(&self.state)
    }

    /// Waits until `ready` holds.
    pub fn when(&self, mut ready: impl FnMut(&T) -> bool) -> MutexGuard<'_, T> {
        let waited = self.changed.wait_while(lock(&self.state), |state| !ready(state));
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Box<dyn FnOnce() + Send>>,
    workers: usize,
    closed: bool,
}

/// Runs jobs first come, first served. Threads start as jobs arrive; a pool of one thread starts
/// none, and runs each job where it is submitted.
pub struct Pool {
    threads: usize,
    queue: Arc<Monitor<Queue>>,
}

/// The result of a job, when it is done.
pub struct Pending<T>(Receiver<thread::Result<T>>);

impl Pool {
    pub fn new(threads: usize) -> Pool {
        Pool { threads, queue: Arc::default() }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn submit<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let (sender, receiver) = sync_channel(1);
        let job = move || drop(sender.send(catch_unwind(AssertUnwindSafe(job))));
        if self.threads > 1 && self.has_worker() {
            self.queue.update(|queue| queue.jobs.push_back(Box::new(job)));
        } else {
            job();
        }
        Pending(receiver)
    }

    /// Starts one more worker if there is room. The system may refuse, and then fewer will do.
    fn has_worker(&self) -> bool {
        let mut state = lock(&self.queue.state);
        if state.workers < self.threads {
            let queue = Arc::clone(&self.queue);
            let next = move || queue.when(|q| q.closed || !q.jobs.is_empty()).jobs.pop_front();
            let work = move || std::iter::from_fn(next).for_each(|job| job());
            state.workers += usize::from(thread::Builder::new().spawn(work).is_ok());
        }
        state.workers > 0
    }
}

impl Drop for Pool {
    /// Drops the jobs that have not started. Running ones own all they touch, and end by themselves.
    fn drop(&mut self) {
        self.queue.update(|queue| {
            queue.jobs.clear();
            queue.closed = true;
        });
    }
}

impl<T> Pending<T> {
    /// A result that is there already.
    pub fn done(result: T) -> Pending<T> {
        let (sender, receiver) = sync_channel(1);
        drop(sender.send(Ok(result)));
        Pending(receiver)
    }

    pub fn wait(self) -> T {
        let outcome = self.0.recv().expect("a pool outlives the jobs that are waited for");
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    pub fn poll(&self) -> Option<T> {
        let outcome = self.0.try_recv().ok()?;
        Some(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

/// Runs `work` on this thread and up to `threads - 1` others, and returns the first error.
pub fn on_threads(threads: usize, work: impl Fn() -> Result<()> + Sync) -> Result<()> {
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, &work).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        let joined = others.into_iter().map(|t| t.join().unwrap_or_else(|p| resume_unwind(p)));
        joined.fold(work(), Result::and)
    })
}

/// Hands what `work` makes of each of `items` to `take`, in their order and on this thread. Up to
/// `threads` others work a few items ahead of it.
pub fn map_in_order<T: Sync, R: Send>(
    threads: usize,
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
    mut take: impl FnMut(&T, R) -> Result<()>,
) -> Result<()> {
    /// So many results for each thread may pile up behind a slow one.
    const AHEAD: usize = 4;

    let (jobs, queue) = channel::<(&T, SyncSender<R>)>();
    let queue = Mutex::new(queue);
    let next_job = || lock(&queue).recv().ok();
    let serve = || {
        while let Some((item, result)) = next_job() {
            // After an error, nobody waits for it.
            let _ = result.send(work(item));
        }
    };

    thread::scope(|scope| {
        // The workers end when this is dropped.
        let jobs = jobs;
        let wanted = if threads > 1 && items.len() > 1 { threads.min(items.len()) } else { 0 };
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, serve).ok();
        let workers = (0..wanted).filter_map(spawn).count();
        if workers == 0 {
            return items.iter().try_for_each(|item| take(item, work(item)));
        }

        let mut started = items.iter().map(|item| {
            let (sender, receiver) = sync_channel(1);
            jobs.send((item, sender)).expect("the queue outlives the workers");
            (item, receiver)
        });
        let mut waiting = VecDeque::from_iter(started.by_ref().take(AHEAD * workers));
        while let Some((item, receiver)) = waiting.pop_front() {
            // If its worker has panicked, the end of the scope passes that on.
            let Ok(result) = receiver.recv() else { break };
            waiting.extend(started.next());
            take(item, result)?;
        }
        Ok(())
    })
}

/// Hands `items` to `work` in runs of `run`, on up to `threads` threads.
pub fn in_runs<T: Sync>(
    threads: usize,
    items: &[T],
    run: usize,
    work: impl Fn(&[T]) -> Result<()> + Sync,
) -> Result<()> {
    in_runs_with(threads, items, run, || (), |(), items| work(items))
}

/// As [`in_runs`], with a state that each thread makes for itself.
pub fn in_runs_with<T: Sync, S>(
    threads: usize,
    items: &[T],
    run: usize,
    new_state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &[T]) -> Result<()> + Sync,
) -> Result<()> {
    /// Past every run, and far from overflowing.
    const STOP: usize = usize::MAX / 2;

    let next = AtomicUsize::new(0);
    on_threads(threads.min(items.len().div_ceil(run)), || {
        let mut state = new_state();
        while let Some(items) = items.chunks(run).nth(next.fetch_add(1, Ordering::Relaxed)) {
            if let Err(error) = work(&mut state, items) {
                next.store(STOP, Ordering::Relaxed);
                return Err(error);
            }
        }
        Ok(())
    })
}
