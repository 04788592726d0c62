//! Seeded runs of a user who never looks at the screen, while the others interrupt them.
//!
//! The user is modelled only by what their fingers do and what they believe, and the outcome is read
//! from the network and from the others' clients. `TIRED_RUNS` sets how many seeds are tried.

use std::time::Duration;

use fastrand::Rng;

use super::scene::{ALICE, Scene, TICK};
use crate::{
    protocol::{Calls, Talk, off_network::Client},
    tui::{app::Order, input::Input},
    vocabulary::Command,
};

const RUNS: u64 = 30;
const GESTURES: usize = 25;

/// Short, so that latches are often cut off.
const SETTINGS: &str = "[timers]\nT206 = '3s'\nT207 = '1s'";

/// Where no release is reported, a key is known to be up only once its next repeat is overdue.
const REPEAT_OVERDUE: Duration = Duration::from_millis(220);
/// After this long, no earlier use of Space can be mistaken for part of the next.
const REST: Duration = Duration::from_millis(1300);

/// Every key that opens no prompt or list.
const STRAY_KEYS: &str = "abcdddefghijklllmnnnoqruvwxyyyy123?+-\r\t";
const WORDS: [&str; 8] = ["dropped", "stairwell B", "dy", "e a i", "LEAVE", "ready", "уфв", "1 2 q"];
const INTERRUPTIONS: [&str; 12] = [
    "press",
    "release",
    "release",
    "upgrade emergency",
    "upgrade imminent-peril",
    "downgrade own",
    "private alice automatic",
    "private alice emergency",
    "private alice automatic emergency",
    "leave",
    "broadcast",
    "alert",
];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Terminal {
    Legacy,
    Kitty,
    /// A multiplexer that claims key release, and passes none on.
    Boastful,
}

/// How often each thing that the properties speak of came about.
#[derive(Debug, Default)]
struct Tally {
    bursts: usize,
    cut_off: usize,
    lines_typed: usize,
    raises_ended: usize,
}

struct Run<'a> {
    scene: Scene,
    random: Rng,
    terminal: Terminal,
    repeat_delay: Duration,
    repeat_gap: Duration,
    believes_talking: bool,
    /// When they last believed so.
    believed_at: Option<Duration>,
    space_used_at: Option<Duration>,
    last_key: Option<char>,
    /// To explain a failure.
    story: Vec<String>,
    tally: &'a mut Tally,
}

impl<'a> Run<'a> {
    fn new(seed: u64, terminal: Terminal, tally: &'a mut Tally) -> Self {
        let mut random = Rng::with_seed(seed);
        Self {
            scene: Scene::new(SETTINGS, terminal != Terminal::Legacy),
            repeat_delay: TICK * random.u32(20..=100),
            repeat_gap: TICK * random.u32(3..=9),
            random,
            terminal,
            believes_talking: false,
            believed_at: None,
            space_used_at: None,
            last_key: None,
            story: [format!("seed {seed}, {terminal:?}")].into(),
            tally,
        }
    }

    fn note(&mut self, what: String) {
        self.story.push(format!("{:.2} {what}", self.scene.elapsed.as_secs_f32()));
    }

    #[track_caller]
    fn require(&self, holds: bool, promise: &str) {
        assert!(holds, "{promise}, at {:?}:\n{:#?}", self.scene.elapsed, self.story);
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn wait(&mut self, span: Duration) {
        for _ in 0..span.as_millis() / TICK.as_millis() {
            if self.random.u32(..150) == 0 {
                self.interrupt();
            }
            self.tick();
        }
    }

    fn interrupt(&mut self) {
        let other = self.random.usize(1..3);
        let line = self.pick(&INTERRUPTIONS);
        self.note(format!("client {other}: {line}"));
        self.scene.command(other, &line.parse().unwrap());
    }

    fn tick(&mut self) {
        let was_sending = self.scene.sent_speech;
        self.scene.tick();
        // The screen sees the engine only now and then.
        if self.random.u32(..8) == 0 {
            self.scene.refresh();
        }
        let now = self.scene.elapsed;
        if self.believes_talking {
            self.believed_at = Some(now);
        }
        let grace = if self.terminal == Terminal::Kitty { Duration::ZERO } else { REPEAT_OVERDUE };
        let is_believed = self.believed_at.is_some_and(|at| now <= at + grace);
        self.require(is_believed || !self.scene.sent_speech, "speech was sent while the user believed that it was not");
        self.tally.bursts += usize::from(self.scene.sent_speech && !was_sending);
        self.tally.cut_off += usize::from(was_sending && !self.scene.sent_speech && self.believes_talking);
    }

    /// What the terminal sends as a key goes down (1), repeats (2) or comes up (3).
    fn octets(&self, key: char, phase: u8) -> String {
        match self.terminal {
            Terminal::Kitty if key.is_uppercase() => {
                format!("\x1b[{};65:{phase}u", u32::from(key.to_ascii_lowercase()))
            }
            Terminal::Kitty => format!("\x1b[{};1:{phase}u", u32::from(key)),
            _ if phase == 3 => String::new(),
            _ => key.into(),
        }
    }

    fn strike(&mut self, key: char) {
        for phase in [1, 3] {
            self.scene.send(&self.octets(key, phase));
        }
    }

    /// Holds Space for long enough to repeat this many times. With no release to go by, a tap toggles.
    fn use_space(&mut self, repeats: u32) {
        self.note(format!("Space, with {repeats} repeats"));
        let is_stopping = self.believes_talking;
        let is_rested = self.space_used_at.is_none_or(|at| self.scene.elapsed > at + REST);
        let presses = self.presses();
        // A hold that stops a latch may be taken to prolong it, so both are allowed until the key is up.
        self.believes_talking = !is_stopping || (repeats > 0 && !is_rested);
        self.scene.send(&self.octets(' ', 1));
        let is_due = !is_stopping && (is_rested || self.terminal == Terminal::Kitty);
        let was_told = self.scene.app.flash.as_ref().is_some_and(|(text, _)| text.contains("just hung up"));
        self.require(!is_due || was_told || self.presses() > presses, "a fresh press did nothing");

        for repeat in 0..repeats {
            self.wait(if repeat == 0 { self.repeat_delay } else { self.repeat_gap });
            self.scene.send(&self.octets(' ', 2));
        }
        self.wait(if repeats == 0 { TICK * 12 } else { TICK });
        self.scene.send(&self.octets(' ', 3));
        self.believes_talking &= repeats == 0 && self.terminal != Terminal::Kitty;
        self.space_used_at = Some(self.scene.elapsed);
        if repeats > 0 {
            // A tap any sooner is, octet for octet, one more repeat.
            self.wait(REPEAT_OVERDUE);
        }
    }

    fn presses(&self) -> usize {
        self.scene.orders.iter().filter(|order| **order == Order::Command(Command::Press)).count()
    }

    fn hold_mouse(&mut self) {
        let believes_latched = self.believes_talking;
        self.note("the mouse is held".into());
        self.scene.draw(80, 24);
        let area = self.scene.app.talk_area;
        self.believes_talking = true;
        self.scene.send(&format!("\x1b[<0;{};{}M", area.x + 1, area.y + 1));
        let span = TICK * self.random.u32(5..300);
        self.wait(span);
        let end = self.pick(&["\x1b[<0;1;1m", "\x1b[<35;9;9M", "\x1b[O"]);
        self.scene.send(end);
        self.believes_talking = believes_latched;
    }

    /// Whose raises are on, by their own clients' account.
    fn others_raises(&self) -> usize {
        let own_raises = |client: &Client| {
            let view = client.view();
            let private = view.private.iter().flat_map(|call| &call.raises);
            private.chain(&view.groups[0].raises).filter(|raise| raise.stamp.user == view.me).count()
        };
        self.scene.clients[ALICE + 1..].iter().map(own_raises).sum()
    }

    fn stray_key(&mut self, key: char) {
        self.note(format!("key {key:?}"));
        let before = self.others_raises();
        let typed = if self.random.u8(..4) == 0 { key.to_ascii_uppercase() } else { key };
        self.strike(typed);
        // No time has passed, so whatever has ended was ended by this key.
        if self.others_raises() < before {
            self.tally.raises_ended += 1;
            let was_asked = key == 'y' && matches!(self.last_key, Some('d' | 'l' | 'n'));
            self.require(was_asked, "one key ended another's emergency");
        }
        self.last_key = Some(key);
        self.wait(TICK * 10);
    }

    fn type_a_line(&mut self) {
        let opener = self.pick(&['t', 'T', '/', ':', '>']);
        let words = [self.pick(&WORDS), self.pick(&WORDS)].join(" ");
        self.note(format!("{opener:?} and then {words:?}"));
        self.strike(opener);
        self.last_key = None;
        let orders = self.scene.orders.len();
        for key in words.chars() {
            self.strike(key);
            let slip = match self.terminal {
                Terminal::Kitty => self.pick(&["", "", "\x1b[57443;3u\x1b[57443;1:3u", "\x1b[101;9u", "\x1b[97;3u"]),
                _ => self.pick(&["", "", "\x1ba", "\x1be", "\x1b[D", "\x1b[200~\r\x1b[201~"]),
            };
            self.scene.send(slip);
            self.wait(TICK * 6);
        }
        let is_marker = matches!(opener, 't' | 'T');
        self.strike(if is_marker { '\r' } else { '\x1b' });
        self.wait(TICK * 5);
        let expected = Vec::from_iter(is_marker.then_some(Order::Command(Command::Mark(words))));
        self.require(self.scene.orders[orders..] == expected, "text that was typed into a prompt ran as keys");
        self.tally.lines_typed += 1;
    }

    fn gesture(&mut self) {
        match self.random.u8(..20) {
            0..6 => self.use_space(0),
            // A hold of exactly one repeat is, octet for octet, two taps.
            6..9 => {
                let repeats = self.random.u32(2..90);
                self.use_space(repeats);
            }
            9 => self.hold_mouse(),
            10 => {
                self.note("focus is lost and regained".into());
                self.scene.send("\x1b[O\x1b[I");
            }
            11..13 => self.type_a_line(),
            13 => {
                let first = self.pick(&['d', 'l', 'n']);
                self.stray_key(first);
                self.stray_key('y');
            }
            _ => {
                let key = self.pick(&Vec::from_iter(STRAY_KEYS.chars()));
                self.stray_key(key);
            }
        }
        let longest_pause = self.pick(&[30, 120, 450]);
        let pause = TICK * self.random.u32(8..longest_pause);
        self.wait(pause);
    }

    fn close_the_terminal(&mut self) {
        self.scene.take(&Input::Closed);
        self.scene.tick();
        let has_quit = self.scene.orders.last() == Some(&Order::Command(Command::Quit));
        self.require(has_quit && self.scene.clients[ALICE].view().talk == Talk::Off, "it talked on with no terminal");
    }
}

fn try_many(terminal: Terminal) {
    let runs = std::env::var("TIRED_RUNS").map_or(RUNS, |runs| runs.parse().unwrap());
    let mut tally = Tally::default();
    for seed in 0..runs {
        let mut run = Run::new(seed, terminal, &mut tally);
        for _ in 0..GESTURES {
            run.gesture();
        }
        run.close_the_terminal();
    }
    let counts = [tally.bursts, tally.cut_off, tally.lines_typed, tally.raises_ended];
    assert!(counts.iter().all(|&count| count as u64 > runs / 10), "too little happened to show anything: {tally:?}");
}

#[test]
fn with_no_key_release() {
    try_many(Terminal::Legacy);
}

#[test]
fn with_key_release() {
    try_many(Terminal::Kitty);
}

#[test]
fn with_key_release_claimed_and_never_sent() {
    try_many(Terminal::Boastful);
}
