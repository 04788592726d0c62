//! Our own burst: what is kept while the floor is won, how fast that leaves, its repeats, and when
//! it has all been said.

use std::{collections::VecDeque, time::Duration};

use super::{
    io::Outbox,
    repair::{Protection, Schedule},
};
use crate::{
    audio::{Order, Report, Take},
    media::{Coding, Frame, LONGEST_BACKLOG, ModeRequest},
    protocol::{Datagram, Moment, Talk, earliest},
};

/// A backlog leaves this many times faster than real time: soon gone, yet not one burst of packets.
const CATCH_UP: u32 = 4;

/// A release waits no longer than this for the end of its speech.
const LONGEST_TAIL: Duration = Duration::from_secs(2);

/// How far the end of a burst has got.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Tail {
    #[default]
    NotBegun,
    /// The microphone has more to give.
    Capturing { until: Moment },
    /// Only the backlog is left.
    Sending { until: Moment },
    /// Only repeats are left.
    Repeating,
}

#[derive(Default)]
pub(super) struct Talker {
    talk: Talk,
    take: Take,
    /// What the present take is coded as.
    coding: Option<Coding>,
    mode_request: ModeRequest,
    backlog: VecDeque<Frame>,
    next_send: Moment,
    tail: Tail,
    protection: Protection,
    repeats: Schedule,
}

fn keeps_speech(talk: Talk) -> bool {
    matches!(talk, Talk::Waiting | Talk::Sending)
}

impl Talker {
    pub fn talk(&self) -> Talk {
        self.talk
    }

    /// Keeps the microphone in step with the key and the floor.
    pub fn follow(&mut self, talk: Talk, coding: Option<(&Coding, ModeRequest)>, out: &mut Outbox) {
        let before = std::mem::replace(&mut self.talk, talk);
        if keeps_speech(talk) != keeps_speech(before) {
            self.begin_take(None);
            self.tail = Tail::NotBegun;
            out.audio(if keeps_speech(talk) { Order::Capture } else { Order::Discard });
        }
        if let Some((coding, mode_request)) = coding.filter(|_| keeps_speech(talk)) {
            // It changes if a merge takes us into a call with another codec.
            let is_new = self.coding.as_ref() != Some(coding);
            if is_new {
                self.begin_take(Some(coding.clone()));
            }
            if is_new || self.mode_request != mode_request {
                out.audio(Order::Encode(self.take, coding.clone(), mode_request));
            }
            self.mode_request = mode_request;
        }
        if talk != Talk::Sending {
            self.repeats.clear();
        } else if before != Talk::Sending {
            out.audio(Order::KeepFlowing);
        }
    }

    pub fn protect(&mut self, protection: Protection, out: &mut Outbox) {
        let has_redundancy = |protection| protection >= Protection::Redundancy;
        let before = std::mem::replace(&mut self.protection, protection);
        if has_redundancy(protection) != has_redundancy(before) {
            out.audio(Order::Redundancy(has_redundancy(protection)));
        }
    }

    fn begin_take(&mut self, coding: Option<Coding>) {
        self.take = self.take.next();
        self.coding = coding;
        self.backlog.clear();
        self.repeats.clear();
    }

    pub fn on_report(&mut self, report: Report) {
        match (report, self.tail) {
            (Report::Frame(take, frame), _) if take == self.take => {
                if frame.span() * self.backlog.len() as u32 >= LONGEST_BACKLOG {
                    self.backlog.pop_front();
                }
                self.backlog.push_back(frame);
            }
            (Report::Finished(take), Tail::Capturing { until }) if take == self.take => {
                self.tail = Tail::Sending { until };
            }
            _ => {}
        }
    }

    /// The next frame, if it is time for it to leave.
    pub fn take_frame(&mut self, now: Moment) -> Option<Frame> {
        if self.talk != Talk::Sending || now < self.next_send {
            return None;
        }
        let frame = self.backlog.pop_front()?;
        // The last two may leave together, so that the end of a burst waits for nothing.
        if self.backlog.len() > 1 {
            self.next_send = now + frame.span() / CATCH_UP;
        }
        Some(frame)
    }

    /// A new packet of speech is leaving.
    pub fn keep_for_repeats(&mut self, datagram: &Datagram, now: Moment) {
        if self.talk == Talk::Sending {
            self.repeats.add(datagram, self.protection.repeats(), now);
        }
    }

    /// The next repeat, if it is time for it to leave.
    pub fn take_repeat(&mut self, now: Moment) -> Option<Datagram> {
        if matches!(self.tail, Tail::Sending { .. }) && self.backlog.is_empty() {
            self.tail = Tail::Repeating;
            self.repeats.finish(now);
        }
        self.repeats.take_due(now)
    }

    /// Whether the floor is being held only for repeats.
    pub fn is_lingering(&self) -> bool {
        self.tail == Tail::Repeating && !self.repeats.is_empty()
    }

    /// Due or not.
    pub fn take_any_repeat(&mut self) -> Option<Datagram> {
        self.repeats.take_next()
    }

    /// The key has come up, but what was said before that is still to be sent.
    pub fn finish(&mut self, out: &mut Outbox) {
        if self.tail == Tail::NotBegun {
            self.tail = Tail::Capturing { until: out.now.moment + LONGEST_TAIL };
            out.audio(Order::Finish(self.take));
        }
    }

    /// Whether giving up the floor now would lose words.
    pub fn has_more_to_say(&self, now: Moment) -> bool {
        self.talk == Talk::Sending
            && match self.tail {
                Tail::NotBegun => true,
                Tail::Capturing { until } => now < until,
                Tail::Sending { until } => now < until && !self.backlog.is_empty(),
                Tail::Repeating => !self.repeats.is_empty(),
            }
    }

    pub fn is_finishing(&self) -> bool {
        self.tail != Tail::NotBegun
    }

    pub fn deadline(&self) -> Option<Moment> {
        if self.talk != Talk::Sending {
            return None;
        }
        let give_up = match self.tail {
            Tail::NotBegun | Tail::Repeating => None,
            Tail::Capturing { until } | Tail::Sending { until } => Some(until),
        };
        earliest([(!self.backlog.is_empty()).then_some(self.next_send), give_up, self.repeats.deadline()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config, radio::Output};

    fn at(milliseconds: u64) -> Moment {
        Moment(Duration::from_millis(milliseconds))
    }

    /// Waiting for the floor, with this many frames kept.
    fn waiting(frames: u8, out: &mut Outbox) -> Talker {
        let mut talker = Talker::default();
        talker.follow(Talk::Waiting, Some((&Coding::offered(&config::Audio::default()), ModeRequest::Any)), out);
        for number in 0..frames {
            talker.on_report(Report::Frame(talker.take, Frame { payload: vec![number], samples: 960, beacon: None }));
        }
        talker
    }

    #[test]
    fn a_backlog_waits_for_the_floor_and_then_leaves_in_order_at_four_times_real_time() {
        let out = &mut Outbox::default();
        let mut talker = waiting(5, out);
        assert!(talker.take_frame(at(0)).is_none());
        talker.follow(Talk::Sending, None, out);
        let mut sent = Vec::new();
        while let Some(due) = talker.deadline() {
            sent.push((due.0.as_millis(), talker.take_frame(due).unwrap().payload[0]));
        }
        assert_eq!(sent, [(0, 0), (5, 1), (10, 2), (15, 3), (15, 4)]);
    }

    #[test]
    fn nothing_said_before_or_in_the_queue_is_sent() {
        let out = &mut Outbox::default();
        let mut talker = waiting(3, out);
        let earlier = talker.take;
        talker.follow(Talk::Queued, None, out);
        assert!(matches!(out.take().last(), Some(Output::Audio(Order::Discard))));
        talker.follow(Talk::Sending, None, out);
        talker.on_report(Report::Frame(earlier, Frame { payload: Vec::new(), samples: 960, beacon: None }));
        assert!(talker.take_frame(at(0)).is_none());
    }

    #[test]
    fn a_microphone_that_never_finishes_holds_the_floor_for_two_seconds() {
        let out = &mut Outbox::default();
        let mut talker = waiting(0, out);
        talker.follow(Talk::Sending, None, out);
        talker.finish(out.at(1000));
        assert_eq!(talker.deadline(), Some(at(3000)));
        assert!(talker.has_more_to_say(at(2999)) && !talker.has_more_to_say(at(3000)));
    }
}
