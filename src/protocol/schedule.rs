//! A table of timers for when there may be thousands.

use std::collections::{BTreeMap, BTreeSet};

use super::Moment;

#[derive(Debug)]
pub(crate) struct Schedule<T> {
    expiries: BTreeMap<T, Moment>,
    in_order: BTreeSet<(Moment, T)>,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self { expiries: BTreeMap::new(), in_order: BTreeSet::new() }
    }
}

impl<T: Ord + Clone> Schedule<T> {
    /// Starts a timer, or restarts it.
    pub fn start(&mut self, timer: T, expiry: Moment) {
        self.stop(&timer);
        self.expiries.insert(timer.clone(), expiry);
        self.in_order.insert((expiry, timer));
    }

    /// Starts it or stops it.
    pub fn set(&mut self, timer: T, expiry: Option<Moment>) {
        match expiry {
            Some(expiry) => self.start(timer, expiry),
            None => self.stop(&timer),
        }
    }

    pub fn stop(&mut self, timer: &T) {
        if let Some((timer, expiry)) = self.expiries.remove_entry(timer) {
            self.in_order.remove(&(expiry, timer));
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.in_order.first().map(|&(expiry, _)| expiry)
    }

    /// Stops and returns the timer that expired first, if any has.
    pub fn take_expired(&mut self, now: Moment) -> Option<T> {
        self.deadline().filter(|&expiry| expiry <= now)?;
        let (_, timer) = self.in_order.pop_first()?;
        self.expiries.remove(&timer);
        Some(timer)
    }
}
