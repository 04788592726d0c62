//! What passes between the screen and a demo's story, which runs on another thread.

use std::sync::{Mutex, OnceLock, PoisonError, mpsc};

use crate::engine::Remote;

/// What the presenter asks for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    PauseOrResume,
    /// Go on to the next caption, and while paused stop there.
    Step,
    /// Begin this chapter again.
    Repeat,
    Previous,
    Next,
    /// Counted from 0.
    Chapter(usize),
}

/// Where the story stands.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Slide {
    pub chapters: Vec<&'static str>,
    pub chapter: usize,
    pub caption: String,
    /// Who is speaking, and their words.
    pub speech: Option<(&'static str, &'static str)>,
    pub is_paused: bool,
}

pub(crate) struct Presentation {
    user: OnceLock<Remote>,
    slide: Mutex<Slide>,
    directions: mpsc::Sender<Direction>,
}

impl Presentation {
    pub fn new(first: Slide) -> (Self, mpsc::Receiver<Direction>) {
        let (directions, receiver) = mpsc::channel();
        (Self { user: OnceLock::new(), slide: Mutex::new(first), directions }, receiver)
    }

    /// The user's own client, once the screen is up.
    pub fn user(&self) -> Option<&Remote> {
        self.user.get()
    }

    pub(super) fn seat_user(&self, remote: &Remote) {
        self.user.get_or_init(|| remote.clone());
    }

    pub fn show(&self, slide: Slide) {
        *self.slide.lock().unwrap_or_else(PoisonError::into_inner) = slide;
    }

    pub(super) fn slide(&self) -> Slide {
        self.slide.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn direct(&self, direction: Direction) {
        let _ = self.directions.send(direction);
    }
}
