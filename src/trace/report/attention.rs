//! When a log can show that something did not arrive: it was being written, and its user had not turned away.

use std::collections::BTreeMap;

use super::{
    Member, Period,
    entry::{Call, Entry, Field, Name},
    sources::Kind,
};

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Stance {
    /// They left the call, or have not answered it.
    Away,
    /// They would be in it, if they knew of it.
    Following,
    InCall,
}

pub(super) struct Attention<'a> {
    member: &'a Member,
    /// Each change, in order.
    stances: BTreeMap<Call, Vec<(f64, Stance)>>,
}

fn stance_after(entry: &Entry, has_left: bool) -> Option<Stance> {
    Some(match (entry.kind(), entry.text(Field::State)) {
        ("call", "S3") | ("broadcast", "B2") | ("private", "P4") | ("session", "active") => Stance::InCall,
        ("call", "S1" | "S2") | ("broadcast", "B1") => Stance::Following,
        // Whoever the server drops has missed what follows.
        ("session", _) if !has_left => Stance::Following,
        ("call" | "broadcast" | "private" | "session", _) => Stance::Away,
        _ => return None,
    })
}

impl<'a> Attention<'a> {
    pub fn of(member: &'a Member) -> Self {
        let mut stances = BTreeMap::<_, Vec<_>>::new();
        let mut has_left = false;
        for (at, entry) in member.entries() {
            if entry.kind() == "command" {
                has_left = matches!(entry.text(Field::Command), "leave" | "reject" | "quit");
            }
            let stance = match member.source.kind {
                Kind::Capture => matches!(entry.kind(), "heard" | "call_type").then_some(Stance::Following),
                _ => stance_after(entry, has_left),
            };
            if let Some((stance, call)) = stance.zip(stance.and_then(|_| entry.call())) {
                stances.entry(call).or_default().push((at, stance));
            }
        }
        Self { member, stances }
    }

    pub fn covers(&self, period: Period) -> bool {
        let whole = self.member.period();
        let is_torn = |gap: &Period| self.member.placed(*gap).overlap(period) >= 0.0;
        whole.contains(period.from) && whole.contains(period.to) && !self.member.source.gaps.iter().any(is_torn)
    }

    fn follows(&self, group: &Name) -> bool {
        match &self.member.source.groups {
            Some(groups) => groups.contains(group),
            None => self.stances.contains_key(&Call::Group(group.clone())),
        }
    }

    /// The least that it was at any time in the period; `None` where the log cannot tell.
    pub fn stance(&self, call: &Call, period: Period) -> Option<Stance> {
        if !self.covers(period) || self.member.source.kind == Kind::Overheard {
            return None;
        }
        let at_first = match call {
            Call::Group(group) | Call::Broadcast(group) if self.follows(group) => Stance::Following,
            _ => Stance::Away,
        };
        let changes = self.stances.get(call).map_or(&[][..], Vec::as_slice);
        let (earlier, later) = changes.split_at(changes.partition_point(|(at, _)| *at <= period.from));
        let meanwhile = later.iter().take_while(|(at, _)| *at <= period.to).map(|(_, stance)| *stance);
        let at_start = earlier.last().map_or(at_first, |(_, stance)| *stance);
        Some(meanwhile.fold(at_start, |least, stance| if stance < least { stance } else { least }))
    }
}
