//! Plays the story a beat at a time, and heeds the presenter between beats.

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError},
    time::{Duration, Instant},
};

use anyhow::Result;

use super::{
    colleague::Colleague,
    lab::DemoServer,
    story::{Beat, CHAPTERS, Step, Who},
};
use crate::{
    tui::{Direction, Presentation, Slide},
    vocabulary::{CallState, Command, Mode, Priority},
};

const GLANCE: Duration = Duration::from_millis(20);
/// For the screen to come up, and for the last chapter's clearing away to be heard.
const CURTAIN: Duration = Duration::from_millis(700);
/// A beat that waits for the group to be in some state goes on regardless after this long.
const LONGEST_WAIT: Duration = Duration::from_secs(12);

pub(super) struct Director {
    /// In the order of [`Who`].
    cast: Vec<Colleague>,
    server: DemoServer,
    /// Where everyone, the user included, is to go at the next turn.
    next_mode: Option<Mode>,
    is_strict: bool,
    chapter: usize,
    step: usize,
    /// The next to be played, in the step. The stage is set before the first beat of a chapter.
    beat: usize,
    is_stage_set: bool,
    /// When the present beat, or the curtain, began.
    since: Instant,
    is_paused: bool,
    /// The presenter wants the next caption, without waiting for this one to be read.
    is_stepping: bool,
    repeats: bool,
    /// It takes the place of the step's caption.
    remark: Option<String>,
}

impl Director {
    pub fn new(server: DemoServer, is_strict: bool, chapter: usize, is_paused: bool, repeats: bool) -> Result<Self> {
        Ok(Self {
            cast: Who::ALL.into_iter().map(|who| Colleague::start(who, is_strict, &server)).collect::<Result<_>>()?,
            server,
            next_mode: None,
            is_strict,
            chapter,
            step: 0,
            beat: 0,
            is_stage_set: false,
            since: Instant::now(),
            is_paused,
            is_stepping: false,
            repeats,
            remark: None,
        })
    }

    /// Until `closed` is.
    pub fn run(mut self, presentation: &Presentation, directions: &Receiver<Direction>, closed: &Receiver<()>) {
        while closed.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
            for direction in directions.try_iter() {
                self.heed(direction);
            }
            for colleague in &mut self.cast {
                colleague.tend();
            }
            self.play();
            self.change_mode(presentation);
            presentation.show(self.slide());
        }
        // Together, so that their farewells overlap.
        for colleague in &self.cast {
            colleague.does(Command::Quit);
        }
    }

    fn change_mode(&mut self, presentation: &Presentation) {
        let Some(mode) = self.next_mode.take() else { return };
        for remote in self.cast.iter().map(Colleague::remote).chain(presentation.user()) {
            let is_on_network = remote.snapshot().is_some_and(|snapshot| snapshot.view.server.is_some());
            if is_on_network != (mode == Mode::OnNetwork) {
                remote.send(Command::Mode(mode));
            }
        }
    }

    pub fn slide(&self) -> Slide {
        Slide {
            chapters: CHAPTERS.iter().map(|chapter| chapter.title).collect(),
            chapter: self.chapter,
            caption: self.remark.clone().unwrap_or_else(|| self.present_step().caption.into()),
            speech: self.cast.iter().find_map(Colleague::speech),
            is_paused: self.is_paused,
        }
    }

    fn present_step(&self) -> &'static Step {
        &CHAPTERS[self.chapter].steps[self.step]
    }

    fn heed(&mut self, direction: Direction) {
        match direction {
            Direction::PauseOrResume => self.is_paused = !self.is_paused,
            Direction::Step => self.is_stepping = true,
            Direction::Repeat => self.begin(self.chapter),
            Direction::Previous => self.begin(self.chapter + CHAPTERS.len() - 1),
            Direction::Next => self.begin(self.chapter + 1),
            Direction::Chapter(chapter) => self.begin(chapter),
        }
    }

    /// Clears away whatever the colleagues were doing, and nothing that the user was.
    fn begin(&mut self, chapter: usize) {
        for colleague in &mut self.cast {
            colleague.stops_talking();
            for command in [Command::Range(true), Command::CancelAlert, Command::DowngradeOwn] {
                colleague.does(command);
            }
        }
        self.next_mode = Some(Mode::OffNetwork);
        self.chapter = chapter % CHAPTERS.len();
        self.is_stage_set = false;
        self.go_to_step(0);
        // Afresh, so that it remembers no emergency from the last time that it was used.
        self.server.stop();
        if let Err(error) = self.server.start() {
            self.remark = Some(format!("The lab server cannot start again: {error}"));
        }
    }

    fn go_to_step(&mut self, step: usize) {
        self.step = step;
        self.beat = 0;
        self.since = Instant::now();
        self.is_stepping = false;
        self.remark = None;
    }

    /// A step that has begun is played to its end. While paused, the story then waits there.
    fn play(&mut self) {
        if !self.is_stage_set {
            return self.set_stage();
        }
        let step = self.present_step();
        while let Some(beat) = step.beats.get(self.beat) {
            if !self.try_beat(beat) {
                return;
            }
            self.beat += 1;
            self.since = Instant::now();
        }
        let has_been_read = self.since.elapsed() >= step.linger && !self.is_paused;
        if !has_been_read && !self.is_stepping {
            return;
        }
        if self.step + 1 < CHAPTERS[self.chapter].steps.len() {
            self.go_to_step(self.step + 1);
        } else {
            self.begin(if self.repeats { self.chapter } else { self.chapter + 1 });
        }
    }

    /// Every chapter but the first begins with everyone in one call.
    fn set_stage(&mut self) {
        if self.since.elapsed() < CURTAIN {
            return;
        }
        let is_in_call =
            |colleague: &Colleague| colleague.view().is_some_and(|view| view.groups[0].state == CallState::InCall);
        match self.cast.iter().find(|colleague| self.chapter > 0 && !is_in_call(colleague)) {
            Some(colleague) if self.since.elapsed() < LONGEST_WAIT => colleague.does(Command::Call(Priority::Basic)),
            _ => {
                // In strict mode, whoever starts a call holds the floor until they let go.
                for colleague in &self.cast {
                    colleague.does(Command::Release);
                }
                self.is_stage_set = true;
                self.since = Instant::now();
            }
        }
    }

    /// Returns false if it has to wait.
    fn try_beat(&mut self, beat: &Beat) -> bool {
        let waited = self.since.elapsed();
        match beat {
            Beat::Does(who, command) => self.cast[*who as usize].does(command.clone()),
            Beat::Says(who, line) => self.cast[*who as usize].begins_to_say(line),
            Beat::Wait(span) => return waited >= *span,
            Beat::Silence => return !self.cast.iter().any(Colleague::is_talking),
            Beat::Until(who, holds) => {
                return waited > LONGEST_WAIT
                    || self.cast[*who as usize].view().is_none_or(|view| holds(&view.groups[0]));
            }
            Beat::Remark(remark) => {
                let views: Vec<_> =
                    self.cast.iter().filter_map(|colleague| Some(colleague.view()?.groups.swap_remove(0))).collect();
                self.remark = views.try_into().ok().map(|views| remark(&views));
            }
            Beat::RespondsTo(who, alerter) => {
                if let Ok(alerter) = alerter.name().parse() {
                    self.cast[*who as usize].does(Command::Respond(alerter));
                }
            }
            Beat::EveryoneGoesOnNetwork => self.next_mode = Some(Mode::OnNetwork),
            Beat::ServerStops => self.server.stop(),
            Beat::ArrivesElsewhere(who) => self.restart_out_of_range(*who),
            Beat::EndsRaiseOf(who, raiser) => self.end_only_the_raise_of(*raiser, *who),
        }
        true
    }

    fn restart_out_of_range(&mut self, who: Who) {
        match Colleague::start(who, self.is_strict, &self.server) {
            Ok(colleague) => {
                colleague.does(Command::Range(false));
                self.cast[who as usize] = colleague;
            }
            Err(error) => self.remark = Some(format!("{} cannot start again: {error}", who.name())),
        }
    }

    /// The user may have raised an emergency too, which is not the story's to end.
    fn end_only_the_raise_of(&self, raiser: Who, ender: Who) {
        let ender = &self.cast[ender as usize];
        let is_the_only_raiser = ender
            .view()
            .is_some_and(|view| view.groups[0].raises.iter().all(|raise| raise.stamp.user.short() == raiser.name()));
        if is_the_only_raiser {
            ender.does(Command::Downgrade);
        } else {
            self.cast[raiser as usize].does(Command::DowngradeOwn);
        }
    }
}
