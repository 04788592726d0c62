//! What listeners' reports lead to.

use std::time::Duration;

use super::{Feedback, Need, Protection};
use crate::{protocol::Moment, wire::Ssrc};

const BETWEEN_REPORTS: Duration = Duration::from_secs(5);

/// One long burst.
#[derive(Default)]
struct Talk {
    need: Need,
    now: Moment,
    is_urgent: bool,
    may_repeat_thrice: bool,
}

impl Talk {
    fn protection(&mut self, now: Moment) -> Protection {
        let most = if self.may_repeat_thrice { Protection::ThreeRepeats } else { Protection::TwoRepeats };
        self.need.review(self.is_urgent, most, now).0
    }

    fn repeats(&mut self) -> u8 {
        self.protection(self.now).repeats()
    }

    /// Goes on until each listener has reported its loss in percent and its round trip in milliseconds.
    /// Returns how many repeats are then sent.
    fn hear(&mut self, reports: &[(u8, u64)]) -> u8 {
        if self.repeats() > 0 {
            self.need.note_repeat();
        }
        self.need.note_speech(BETWEEN_REPORTS);
        self.now = self.now + BETWEEN_REPORTS;
        for (listener, &(percent, round_trip)) in (0..).map(Ssrc).zip(reports) {
            let feedback = Feedback {
                listener,
                loss: f32::from(percent) / 100.0,
                highest_sequence: self.now.0.as_secs() as u32 * 50,
                round_trip: Some(Duration::from_millis(round_trip)),
            };
            self.need.note_feedback(feedback, self.now);
        }
        self.repeats()
    }
}

#[test]
fn protection_follows_the_worst_listener_and_steps_back() {
    let mut talk = Talk::default();
    assert_eq!([0, 1, 3, 20, 0, 3, 0, 0, 0].map(|loss| talk.hear(&[(loss, 5), (0, 5)])), [0, 0, 1, 2, 2, 2, 1, 1, 0]);
    assert_eq!(talk.protection(talk.now), Protection::None);
}

#[test]
fn only_heavy_loss_calls_for_a_third_repeat_even_in_a_raised_call() {
    for (is_urgent, repeats) in [(false, [0, 2, 3, 3, 3, 0]), (true, [2, 2, 3, 3, 3, 2])] {
        let mut talk = Talk { is_urgent, may_repeat_thrice: true, ..Talk::default() };
        assert_eq!([0, 10, 20, 0, 0, 0].map(|loss| talk.hear(&[(loss, 5)])), repeats);
    }
}

#[test]
fn a_report_of_loss_outlasts_a_silence_but_not_a_long_one() {
    let mut talk = Talk::default();
    talk.hear(&[(20, 5)]);
    let after = |seconds| talk.now + Duration::from_secs(seconds);
    assert_eq!([after(100), after(130)].map(|now| talk.protection(now).repeats()), [2, 0]);
}

#[test]
fn repeats_stop_for_half_a_minute_when_they_make_the_loss_worse() {
    let mut talk = Talk::default();
    let losses = [10, 70, 70, 10, 10, 10, 10, 10, 10];
    assert_eq!(losses.map(|loss| talk.hear(&[(loss, 5)])), [2, 2, 0, 0, 0, 0, 0, 0, 2]);
}

#[test]
fn repeats_stop_while_a_queue_stands_but_not_for_one_slow_report() {
    let mut talk = Talk::default();
    let round_trips = [5, 400, 5, 400, 400, 400];
    assert_eq!(round_trips.map(|round_trip| talk.hear(&[(10, round_trip)])), [2, 2, 2, 2, 0, 0]);
}

#[test]
fn heavy_loss_that_repeats_did_not_cause_costs_a_raised_call_one_report() {
    let mut talk = Talk { is_urgent: true, ..Talk::default() };
    assert_eq!([45; 7].map(|loss| talk.hear(&[(loss, 5)])), [2, 0, 2, 2, 2, 2, 2]);
}

#[test]
fn one_listener_in_three_cannot_stop_the_repeats() {
    let mut talk = Talk { is_urgent: true, ..Talk::default() };
    assert_eq!([90; 4].map(|loss| talk.hear(&[(loss, 5), (0, 5), (0, 5)])), [2; 4]);
}

#[test]
fn a_raised_call_that_fills_the_link_from_its_start_backs_off_and_a_long_path_is_then_learned() {
    let mut talk = Talk { is_urgent: true, ..Talk::default() };
    assert_eq!([830, 5].map(|round_trip| talk.hear(&[(0, round_trip)])), [0, 0]);
    let mut talk = Talk { is_urgent: true, ..Talk::default() };
    assert_eq!([800; 4].map(|round_trip| talk.hear(&[(10, round_trip)])), [0, 2, 2, 2]);
}
