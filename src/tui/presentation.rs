//! What passes between the screen and a demo's story, which runs on another thread.

use std::sync::{Arc, Mutex, PoisonError, mpsc};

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

#[derive(Debug, Clone)]
pub(crate) struct Presentation {
    slide: Arc<Mutex<Slide>>,
    directions: mpsc::Sender<Direction>,
}

impl Presentation {
    pub fn new(first: Slide) -> (Self, mpsc::Receiver<Direction>) {
        let (directions, receiver) = mpsc::channel();
        (Self { slide: Arc::new(Mutex::new(first)), directions }, receiver)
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
