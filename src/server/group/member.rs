//! What one affiliated user has been told of a group.

use std::{collections::BTreeMap, time::Duration};

use crate::{protocol::Moment, wire::UserId};

/// After a failure. It is longer than a client waits after two requests have crossed, so that its goes first.
const BEFORE_RETRY: Duration = Duration::from_secs(1);

/// One thing is told at a time, so that the last word to arrive is the latest.
#[derive(Debug, Default)]
pub(in crate::server) struct Lane {
    under_way: usize,
    not_before: Option<Moment>,
}

impl Lane {
    pub fn is_idle(&self) -> bool {
        self.under_way == 0
    }

    pub fn is_open(&self, now: Moment) -> bool {
        self.is_idle() && self.deadline(now).is_none()
    }

    pub fn enter(&mut self) {
        self.under_way += 1;
    }

    pub fn leave(&mut self, now: Moment, has_failed: bool) {
        self.under_way = self.under_way.saturating_sub(1);
        if has_failed {
            self.not_before = Some(now + BEFORE_RETRY);
        }
    }

    pub fn deadline(&self, now: Moment) -> Option<Moment> {
        self.not_before.filter(|due| *due > now)
    }
}

/// Each thing is kept as the revision that was told, or as `None` if we cannot be sure what they believe.
#[derive(Debug)]
pub(in crate::server) struct Member {
    pub level: Option<u64>,
    pub level_lane: Lane,
    /// For each alert that they may believe to be on, their own included.
    pub alerts: BTreeMap<UserId, Option<u64>>,
    pub alert_lane: Lane,
}

impl Member {
    pub fn new(level: Option<u64>) -> Self {
        Self { level, level_lane: Lane::default(), alerts: BTreeMap::new(), alert_lane: Lane::default() }
    }

    /// Of a group that has never been raised there is nothing to doubt.
    pub fn doubt_level(&mut self) {
        self.level = self.level.filter(|&revision| revision == 0);
    }

    pub fn doubt_all(&mut self) {
        self.doubt_level();
        for told in self.alerts.values_mut() {
            *told = None;
        }
    }
}
