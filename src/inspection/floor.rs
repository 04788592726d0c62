//! Whether one sender's speech and its floor messages go together.

use std::time::Duration;

use crate::wire::{
    Oddity, Rule, Ssrc,
    floor::{Kind, Message},
};

/// The default of T203.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// Speech and floor messages use different ports, so either can overtake the other.
const OVERTAKING: Duration = Duration::from_millis(500);

/// Packets closer than this are one stretch of speech.
const UNBROKEN: Duration = Duration::from_millis(100);

/// So many bursts' messages are not all lost, while their speech gets through.
const ENOUGH_BURSTS: u32 = 4;

/// Several clients may share an address.
const MOST_SOURCES: usize = 64;

#[derive(Default)]
pub(super) struct Manners {
    /// Those under which it has sent floor messages.
    sources: Vec<Ssrc>,
    /// It took the floor under this source, at this time, and has yet to speak under it.
    claim: Option<(Ssrc, Duration)>,
    /// It gave up the floor, and has not stopped talking since.
    release: Option<(Ssrc, Duration)>,
    last_speech: Option<Duration>,
    bursts: u32,
    has_ever_asked: bool,
    has_ever_released: bool,
}

impl Manners {
    pub fn follow_message(&mut self, now: Duration, message: &Message) {
        if !self.sources.contains(&message.ssrc) {
            self.sources.push(message.ssrc);
            self.sources.drain(..self.sources.len().saturating_sub(MOST_SOURCES));
        }
        let is_for_itself = message.subject_ssrc() == message.ssrc;
        match message.kind {
            Kind::Release => {
                self.has_ever_released = true;
                self.release = Some((message.ssrc, now));
                self.claim = None;
            }
            Kind::Granted if !is_for_itself => self.has_ever_released = true,
            Kind::Request | Kind::Granted | Kind::Taken => {
                self.release = None;
                self.has_ever_asked |= message.kind != Kind::Taken;
                if message.kind != Kind::Request {
                    self.claim = Some((message.ssrc, now));
                    // Whatever speech comes next begins a burst.
                    self.last_speech.take_if(|heard| now > *heard + OVERTAKING);
                }
            }
            _ => {}
        }
    }

    pub fn follow_speech(&mut self, now: Duration, ssrc: Ssrc, oddities: &mut Vec<Oddity>) {
        let pause = self.last_speech.replace(now).map_or(Duration::MAX, |heard| now.saturating_sub(heard));
        if pause > LONGEST_PAUSE {
            self.begin_burst(oddities);
        }
        if let Some((claimed, at)) = self.claim.take()
            && now < at + LONGEST_PAUSE
            && !self.sources.contains(&ssrc)
        {
            oddities
                .push(Rule::FloorSsrc.broken_by(format_args!("it took the floor as {claimed}, and spoke as {ssrc}")));
        }
        self.release.take_if(|_| pause > UNBROKEN);
        if let Some((_, at)) = self.release.take_if(|(released, at)| *released == ssrc && now > *at + OVERTAKING) {
            oddities.push(Rule::FloorTalksOn.broken_by(format_args!("speech {} ms after it", (now - at).as_millis())));
        }
    }

    fn begin_burst(&mut self, oddities: &mut Vec<Oddity>) {
        self.bursts = self.bursts.saturating_add(1);
        let bursts = self.bursts;
        if bursts >= ENOUGH_BURSTS && !self.has_ever_asked {
            oddities.push(Rule::FloorNeverAsks.broken_by(format_args!("{bursts} bursts, and no Floor Request")));
        }
        if bursts > ENOUGH_BURSTS && !self.has_ever_released {
            oddities
                .push(Rule::FloorNeverReleases.broken_by(format_args!("{} bursts, and no Floor Release", bursts - 1)));
        }
    }
}
