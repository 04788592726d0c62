//! Any member repeats a call's announcement, values and all. What is odd about those is the doing
//! of whoever announced it first.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
};

use super::Sighting;
use crate::{
    media::{Coding, best_stream},
    wire::{
        Notes, Oddity, Rule, UserId,
        monp::{Announcement, Message},
    },
};

const MOST_CALLS: usize = 1024;

/// A wrong time zone is under this, and a wrong unit or epoch far over it.
const DAY: u64 = 86_400;

struct Call {
    first_sender: IpAddr,
    /// A hash.
    sdp: u64,
}

#[derive(Default)]
pub(super) struct Authors {
    me: Option<UserId>,
    /// By a hash of what names the call.
    calls: HashMap<u64, Call>,
    hasher: RandomState,
}

/// Whether it is about how the message was put together, which is the sender's own work.
fn is_about_framing(oddity: &Oddity) -> bool {
    matches!(oddity.rule, Rule::MonpDecimalIei | Rule::MonpUnknownIei | Rule::MonpDamagedIe | Rule::MonpRepeatedIe)
}

fn note_clock_rates(message: &Message, notes: &mut Notes) {
    let Some(Ok(media)) = message.media().map(|(sdp, cast)| best_stream(sdp, cast)) else { return };
    for coding in media.formats.iter().filter_map(Coding::of) {
        let given = coding.format().clock_rate;
        let right = coding.codec().clock_rate();
        if given != right {
            notes.add(Rule::SdpRtpmap, format_args!("{} has the clock rate {given}, not {right}", coding.name()));
        }
    }
}

impl Authors {
    pub fn except(me: UserId) -> Self {
        Self { me: Some(me), ..Self::default() }
    }

    /// Adds to `oddities` whatever this message's sender is to answer for.
    pub fn inspect(
        &mut self,
        sighting: &Sighting<'_>,
        message: &Message,
        mut notes: Notes,
        oddities: &mut Vec<Oddity>,
    ) {
        note_clock_rates(message, &mut notes);
        let Message::Announcement(announcement) = message else { return oddities.extend(notes) };
        let Announcement { call_id, group_id, originating_user_id: originator, call_start_time, sdp, .. } =
            announcement;
        if self.calls.len() >= MOST_CALLS {
            self.calls.clear();
        }
        let sdp = self.hasher.hash_one(sdp);
        let name = self.hasher.hash_one((call_id.0, group_id, originator, call_start_time.get()));
        let call = self.calls.entry(name).or_insert(Call { first_sender: sighting.from.ip(), sdp });
        if call.sdp != sdp {
            oddities.push(Rule::SdpChanged.broken_by(format_args!("call {call_id} in {}", group_id.short())));
        }

        let (framing, mut values): (Vec<_>, Vec<_>) = notes.into_iter().partition(is_about_framing);
        oddities.extend(framing);
        if call_start_time.get().abs_diff(sighting.utc.as_secs()) > DAY {
            let example = format_args!("call start time {}, at {}", call_start_time.get(), sighting.utc.as_secs());
            values.push(Rule::MonpTime.broken_by(example));
        }
        if call.first_sender == sighting.from.ip() && self.me.as_ref() != Some(originator) {
            // We may have come late, and heard a member who only repeats it.
            let with_author =
                |Oddity { rule, example }| rule.broken_by(format!("{example}, in {}'s call", originator.short()));
            oddities.extend(values.into_iter().map(with_author));
        }
    }
}
