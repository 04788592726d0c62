//! The projection of our raises onto the standard's one stamp, for radios that read nothing else.

use std::time::Duration;

use super::set::Held;
use crate::{
    protocol::off_network::{call_type::lapse_setting, context::Context},
    wire::{UserId, UtcSeconds, monp::extension::Stamp},
};

const STILL: &str = ";still";

/// A URI parameter on a raise's own stamp, by which an END names exactly that raise. The first
/// release reads these, and to a standard radio each is merely another user.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Fate {
    Ended,
    Lapsed,
}

impl Fate {
    fn parameter(self) -> &'static str {
        match self {
            Self::Ended => ";ended",
            Self::Lapsed => ";lapsed",
        }
    }

    pub fn write(self, raise: &Stamp) -> Stamp {
        Stamp { time: raise.time, user: UserId::verbatim(&format!("{}{}", raise.user, self.parameter())) }
    }

    /// The fate, and the press that met it.
    pub fn read(end: &Stamp) -> Option<(Self, Stamp)> {
        [Self::Ended, Self::Lapsed].into_iter().find_map(|fate| {
            let raiser = end.user.as_str().strip_suffix(fate.parameter())?;
            Some((fate, press_behind(&Stamp { time: end.time, user: UserId::verbatim(raiser) })))
        })
    }
}

/// The stamp of the press itself, which `;still` and `;still=TIME` stand for.
pub(super) fn press_behind(stamp: &Stamp) -> Stamp {
    let Some((raiser, rest)) = stamp.user.as_str().rsplit_once(STILL) else { return stamp.clone() };
    let time = match rest.strip_prefix('=') {
        Some(digits) => digits.parse().ok().map(UtcSeconds::new),
        None => rest.is_empty().then_some(stamp.time),
    };
    match time {
        Some(time) if !raiser.is_empty() => Stamp { time, user: UserId::verbatim(raiser) },
        _ => stamp.clone(),
    }
}

#[derive(Debug)]
pub(super) struct Stamps {
    /// What to announce while no raise is live.
    pub basic: Stamp,
    /// The latest change time that anyone has shown in this call.
    latest: Option<UtcSeconds>,
    /// A press, and the later time under which we announce it.
    restamp: Option<(Stamp, UtcSeconds)>,
}

impl Stamps {
    pub fn new(cx: &Context) -> Self {
        Self { basic: Stamp { time: cx.now.seconds(), user: cx.me.clone() }, latest: None, restamp: None }
    }

    /// One laptop's wrong clock should not outlast the call in which it was seen.
    pub fn forget_call(&mut self) {
        self.latest = None;
    }

    pub fn observe(&mut self, time: UtcSeconds) {
        self.latest = self.latest.max(Some(time));
    }

    /// A time for a change of our own, later than `after` and than any that we have been shown.
    pub fn next_time(&mut self, cx: &Context, after: Option<UtcSeconds>) -> UtcSeconds {
        let now = cx.now.seconds();
        let time = self.latest.max(after).map_or(now, |latest| now.max(latest.plus(1)));
        self.observe(time);
        time
    }

    /// The stamp to announce while `highest` is the highest live raise.
    pub fn announced(&self, highest: Option<&Held>) -> Stamp {
        let Some(press) = highest.map(Held::stamp) else { return self.basic.clone() };
        self.restamped(&press).unwrap_or(press)
    }

    /// The later stamp under which this press is announced, if there is one.
    pub fn restamped(&self, press: &Stamp) -> Option<Stamp> {
        let &(_, time) = self.restamp.as_ref().filter(|(restamped, _)| restamped == press)?;
        Some(Stamp { time, user: UserId::verbatim(&format!("{}{STILL}={}", press.user, press.time.get())) })
    }

    /// Whether a standard radio in a lower type, with this stamp, would stay there on hearing ours.
    /// It takes no announcement in its stamp's own name unless that is later (clause 10.2.3.4.7.2),
    /// and at once drops a raise that is past its lapse by its clock (clause 10.2.3.4.8.8).
    pub fn would_not_take(&self, cx: &Context, highest: &Held, theirs: &Stamp) -> bool {
        let ours = self.announced(Some(highest));
        let believed_for = lapse_setting(cx, highest.priority).saturating_sub(Duration::from_secs(1));
        let is_outdone = theirs.user == ours.user && theirs.time >= ours.time;
        is_outdone || theirs.time >= ours.time.plus(believed_for.as_secs().max(1))
    }

    pub fn restamp(&mut self, cx: &Context, highest: &Held) {
        let time = self.next_time(cx, Some(highest.raise.last_press));
        self.restamp = Some((highest.stamp(), time));
    }

    /// Takes up another member's later stamp for the same press, so that all announce alike.
    pub fn follow(&mut self, highest: &Held, theirs: &Stamp) {
        if theirs.time > self.announced(Some(highest)).time && press_behind(theirs) == highest.stamp() {
            self.restamp = Some((highest.stamp(), theirs.time));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stamp(time: u64, user: &str) -> Stamp {
        Stamp { time: UtcSeconds::new(time), user: UserId::verbatim(user) }
    }

    #[test]
    fn only_a_whole_parameter_names_a_press() {
        assert_eq!(press_behind(&stamp(9, "a;still")), stamp(9, "a"));
        assert_eq!(press_behind(&stamp(9, "a;still=4")), stamp(4, "a"));
        for user in ["a", "a;stillwater", "a;still=", "a;still=4x", ";still"] {
            assert_eq!(press_behind(&stamp(9, user)), stamp(9, user));
        }
        assert_eq!(Fate::read(&stamp(9, "a;still=4;lapsed")), Some((Fate::Lapsed, stamp(4, "a"))));
        assert_eq!(Fate::read(&Fate::Ended.write(&stamp(9, "a"))), Some((Fate::Ended, stamp(9, "a"))));
        assert_eq!(Fate::read(&stamp(9, "a")), None);
    }
}
