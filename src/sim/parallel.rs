//! Spreads independent runs over every core.

use std::{panic, sync::Mutex, thread};

/// Each thread takes the next job until there are none, and returns what it has gathered.
pub(super) fn share_out<Job, Gathered: Default + Send>(
    jobs: impl Iterator<Item = Job> + Send,
    work: impl Fn(&mut Gathered, Job) + Sync,
) -> Vec<Gathered> {
    let jobs = Mutex::new(jobs);
    let next_job = || jobs.lock().ok()?.next();
    let worker = || {
        let mut gathered = Gathered::default();
        while let Some(job) = next_job() {
            work(&mut gathered, job);
        }
        gathered
    };
    let threads = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().map(|worker| worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause))).collect()
    })
}
