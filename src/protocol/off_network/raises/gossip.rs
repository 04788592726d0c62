//! When a member speaks of its raises, beyond the standard's periodic announcement.
//!
//! - It passes news on once, whoever else has, since it cannot know whom only it reaches.
//! - It answers a neighbour who shows themselves out of date.
//! - It says it all again each period while a neighbour has not shown that they know it, and in a
//!   small group while a raise is live.
//! - It probes while such a neighbour may be a standard radio, which says nothing unless asked.

use std::{
    collections::{BTreeSet, HashMap},
    net::IpAddr,
    time::Duration,
};

use super::set::RaiseSet;
use crate::{
    config::{Departure, Remind},
    protocol::{
        off_network::context::Context,
        time::{Moment, Timers},
    },
};

const NEIGHBOURS: usize = 512;

/// A group of this many can afford for every member to announce a live raise in every period.
pub(crate) const SMALL_GROUP: usize = 13;

/// Short enough for news to cross dozens of hops in 2 s.
const RELAY_SPREAD: Duration = Duration::from_millis(30);

/// The least time from our last word to a relay, and to an answer. They bound what a flood can draw from us.
const RELAY_GAP: Duration = Duration::from_millis(50);
const ANSWER_GAP: Duration = Duration::from_millis(500);

/// By then every neighbour who can read our list has passed it on.
const ROLL_CALL_DELAY: Duration = Duration::from_millis(250);
const ROLL_CALL_TRIES: u8 = 3;

/// A radio that answers every roll call wrongly is left alone for this long.
const ROLL_CALL_REST: Duration = Duration::from_secs(5);

/// A standard radio counts whole seconds, so its lapse is looked for in this many.
const SECONDS_OF_DOUBT: u32 = 3;
const DOUBTS: usize = 32 * SECONDS_OF_DOUBT as usize;

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
enum Timer {
    Speak,
    Reminder,
    RollCall,
    RadioLapse,
}

/// What a neighbour's last message showed of what it knows.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Knowledge {
    #[default]
    Unknown,
    UpToDate,
    /// And not yet answered.
    OutOfDate,
}

#[derive(Debug, Default)]
struct Neighbour {
    knowledge: Knowledge,
    /// Its last message had our IE, so it is no standard radio.
    sent_a_list: bool,
    /// How many of its messages in a row have been out of date.
    times_wrong: u8,
}

impl Neighbour {
    /// It cannot hear us, or its type machine is stuck (W6). It is still answered, but no longer asked.
    fn never_obeys(&self) -> bool {
        self.times_wrong > ROLL_CALL_TRIES
    }
}

/// What the group call is to send now.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::protocol::off_network) enum Due {
    /// Everything that we know, by the right of this departure.
    Word(Departure),
    RollCall,
}

#[derive(Debug)]
pub(super) struct Gossip {
    /// Everyone whom we have heard in the group, by address, since most messages name no sender.
    neighbours: HashMap<IpAddr, Neighbour>,
    timers: Timers<Timer>,
    has_news: bool,
    last_word: Option<Moment>,
    roll_calls_left: u8,
    last_roll_call: Option<Moment>,
    /// When a standard radio's own timer may take it out of a raise that is still live.
    radio_lapses: BTreeSet<Moment>,
}

impl Gossip {
    pub fn new() -> Self {
        Self {
            neighbours: HashMap::new(),
            timers: Timers::new(),
            has_news: false,
            last_word: None,
            roll_calls_left: 0,
            last_roll_call: None,
            radio_lapses: BTreeSet::new(),
        }
    }

    /// When we last called the roll, unless this neighbour is new to us.
    pub fn last_asked(&self, address: IpAddr) -> Option<Moment> {
        self.last_roll_call.filter(|_| self.neighbours.contains_key(&address))
    }

    /// `None` if there are too many to keep track of another.
    fn neighbour(&mut self, address: IpAddr) -> Option<&mut Neighbour> {
        if self.neighbours.len() < NEIGHBOURS {
            Some(self.neighbours.entry(address).or_default())
        } else {
            self.neighbours.get_mut(&address)
        }
    }

    pub fn meet(&mut self, address: IpAddr) {
        self.neighbour(address);
    }

    pub fn up_to_date(&self) -> impl Iterator<Item = IpAddr> {
        let knowing = self.neighbours.iter().filter(|(_, neighbour)| neighbour.knowledge == Knowledge::UpToDate);
        knowing.map(|(&address, _)| address)
    }

    pub fn behind(&self) -> usize {
        self.neighbours.values().filter(|neighbour| neighbour.knowledge != Knowledge::UpToDate).count()
    }

    pub fn knowledge_of(&self, address: IpAddr) -> Knowledge {
        self.neighbours.get(&address).map_or(Knowledge::Unknown, |neighbour| neighbour.knowledge)
    }

    pub fn never_obeys(&self, address: IpAddr) -> bool {
        self.neighbours.get(&address).is_some_and(Neighbour::never_obeys)
    }

    /// Notes what a neighbour's message showed, and arranges to answer if it is out of date.
    pub fn hear(&mut self, cx: &mut Context, from: IpAddr, knowledge: Knowledge, sent_a_list: bool) {
        let neighbour = self.neighbour(from);
        let is_tracked = neighbour.is_some();
        if let Some(neighbour) = neighbour {
            let times_wrong =
                if knowledge == Knowledge::OutOfDate { neighbour.times_wrong.saturating_add(1) } else { 0 };
            *neighbour = Neighbour { knowledge, sent_a_list, times_wrong };
        }
        if knowledge == Knowledge::OutOfDate && cx.departs(Departure::CorrectPromptly) {
            self.has_news |= !is_tracked;
            self.speak_at(cx.soon(), ANSWER_GAP);
        }
    }

    /// We have learned something, which nobody has yet shown that they know.
    pub fn spread(&mut self, cx: &mut Context) {
        for neighbour in self.neighbours.values_mut() {
            neighbour.times_wrong = 0;
            if neighbour.knowledge == Knowledge::UpToDate {
                neighbour.knowledge = Knowledge::Unknown;
            }
        }
        self.call_the_roll(cx, ROLL_CALL_TRIES);
        if cx.departs(Departure::Relay) {
            self.speak_soon(cx);
        }
    }

    pub fn speak_soon(&mut self, cx: &mut Context) {
        self.has_news = true;
        let delay = RELAY_SPREAD.mul_f64(cx.random.f64());
        self.speak_at(cx.after(delay), RELAY_GAP);
    }

    fn speak_at(&mut self, wanted: Moment, gap: Duration) {
        let allowed = self.last_word.map_or(wanted, |last| wanted.max(last + gap));
        self.timers.bring_forward(Timer::Speak, allowed);
    }

    /// Something has happened that may have left the standard radios in the wrong type.
    pub fn doubt_radios(&mut self, cx: &Context) {
        self.ask_radios_afresh(cx, ROLL_CALL_TRIES);
    }

    fn ask_radios_afresh(&mut self, cx: &Context, tries: u8) {
        for neighbour in self.neighbours.values_mut() {
            if !neighbour.sent_a_list && neighbour.knowledge == Knowledge::UpToDate {
                neighbour.knowledge = Knowledge::Unknown;
            }
        }
        self.call_the_roll(cx, tries);
    }

    /// A later stamp of the same type does not restart TFG13 or TFG14 (clause 10.2.3.4.7.2). So a
    /// standard radio falls when the press that raised it lapses, whatever has been pressed since.
    pub fn expect_radios_to_lapse(&mut self, at: Moment) {
        if self.radio_lapses.len() < DOUBTS {
            self.radio_lapses.extend((0..SECONDS_OF_DOUBT).map(|seconds| at + Duration::from_secs(seconds.into())));
            self.timers.bring_forward(Timer::RadioLapse, at);
        }
    }

    pub fn expect_no_radio_to_lapse(&mut self) {
        self.radio_lapses.clear();
        self.timers.stop(&[Timer::RadioLapse]);
    }

    pub fn has_just_called_the_roll(&self, now: Moment) -> bool {
        self.last_roll_call.is_some_and(|last| now.since(last) < ROLL_CALL_REST)
    }

    pub fn call_the_roll(&mut self, cx: &Context, tries: u8) {
        if cx.departs(Departure::RollCall) {
            self.roll_calls_left = self.roll_calls_left.max(tries);
            self.timers.start_unless_running(Timer::RollCall, cx.after(ROLL_CALL_DELAY));
        }
    }

    /// A message of ours has carried our list.
    pub fn told_news(&mut self, cx: &mut Context) {
        self.has_news = false;
        if !self.timers.is_running(Timer::Reminder) {
            self.postpone_reminder(cx);
        }
    }

    /// We have said all that any neighbour could need, standard radios included.
    pub fn spoke(&mut self, cx: &mut Context) {
        for neighbour in self.neighbours.values_mut() {
            if neighbour.knowledge == Knowledge::OutOfDate {
                neighbour.knowledge = Knowledge::Unknown;
            }
        }
        self.has_news = false;
        self.last_word = Some(cx.now.moment);
        self.timers.stop(&[Timer::Speak]);
        self.postpone_reminder(cx);
    }

    pub fn postpone_reminder(&mut self, cx: &mut Context) {
        if cx.departs(Departure::Relay) {
            let refresh_interval = cx.settings.call.refresh_interval.max(Duration::from_secs(1));
            self.timers.start(Timer::Reminder, cx.about(refresh_interval));
        }
    }

    /// Whether a reminder is needed although others announce what we know.
    pub fn may_be_needed(&self, cx: &Context, is_live: bool) -> bool {
        match cx.settings.call.remind {
            Remind::Always => true,
            // Someone whom we have never heard may have come within range of us alone.
            Remind::Auto if is_live && self.neighbours.len() < SMALL_GROUP => true,
            Remind::Auto | Remind::Missing => self.behind() > 0,
        }
    }

    /// Out of the call, no announcement of ours would tell of a live raise.
    pub fn take_due(&mut self, cx: &mut Context, set: &RaiseSet, is_in_call: bool) -> Option<Due> {
        let has_recent = set.has_recent(cx.now.moment);
        let is_live = set.highest(cx.now.moment).is_some();
        while let Some(timer) = self.timers.take_expired(cx.now.moment) {
            cx.trigger = timer.into();
            let mut neighbours = self.neighbours.values();
            match timer {
                Timer::Speak if self.has_news => return Some(Due::Word(Departure::Relay)),
                // They may have caught up from somebody else's answer meanwhile.
                Timer::Speak if neighbours.any(|neighbour| neighbour.knowledge == Knowledge::OutOfDate) => {
                    return Some(Due::Word(Departure::CorrectPromptly));
                }
                Timer::Reminder if has_recent => {
                    self.postpone_reminder(cx);
                    if (is_live && !is_in_call) || self.may_be_needed(cx, is_live) {
                        return Some(Due::Word(Departure::Relay));
                    }
                }
                Timer::RollCall if self.has_a_silent_radio() => {
                    self.roll_calls_left -= 1;
                    self.last_roll_call = Some(cx.now.moment);
                    if self.roll_calls_left > 0 {
                        self.timers.start(Timer::RollCall, cx.after(ANSWER_GAP));
                    }
                    return Some(Due::RollCall);
                }
                Timer::RollCall => self.roll_calls_left = 0,
                Timer::RadioLapse => {
                    self.radio_lapses.retain(|&at| at > cx.now.moment);
                    if let Some(&next) = self.radio_lapses.first() {
                        self.timers.start(Timer::RadioLapse, next);
                    }
                    self.ask_radios_afresh(cx, 1);
                }
                Timer::Speak | Timer::Reminder => {}
            }
        }
        None
    }

    /// Whether any neighbour may be a standard radio.
    pub fn knows_a_radio(&self) -> bool {
        self.neighbours.values().any(|neighbour| !neighbour.sent_a_list)
    }

    fn has_a_silent_radio(&self) -> bool {
        let mut radios = self.neighbours.values().filter(|neighbour| !neighbour.sent_a_list);
        radios.any(|radio| radio.knowledge != Knowledge::UpToDate && !radio.never_obeys())
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    pub fn timers(&self) -> Vec<(&'static str, Moment)> {
        self.timers.list()
    }
}
