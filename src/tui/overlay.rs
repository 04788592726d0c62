//! What can be open over the views: help, a line being typed, or a list to pick from.

use std::sync::mpsc::{self, Receiver};

use super::{
    app::Order,
    presentation::{Direction, Slide},
};
use crate::{
    audio::devices,
    engine::Snapshot,
    net::{interface, system},
    text,
    vocabulary::{Command, Port, Priority},
    wire::{UserId, monp::CommencementMode},
};

const LONGEST_LINE: usize = 200;

const IMPAIRMENTS: [(&str, &str); 9] = [
    ("off", "no impairment"),
    ("loss=10%", "lose a tenth at random"),
    ("loss=20% burst=5", "lose a fifth, in runs"),
    ("delay=150ms", "a slow link"),
    ("jitter=80ms", "uneven, reordered arrival"),
    ("clump=300ms", "Wi-Fi power saving"),
    ("clock_offset=-300s", "this clock five minutes slow"),
    ("drop=announcement", "miss upgrades"),
    ("drop=emergency-end", "miss downgrades"),
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Command,
    Marker,
    Filter,
    Save,
}

/// A line being typed.
pub(super) struct Prompt {
    pub purpose: Purpose,
    line: String,
}

impl Prompt {
    pub fn new(purpose: Purpose) -> Self {
        Self { purpose, line: String::new() }
    }

    pub fn line(&self) -> &str {
        &self.line
    }

    pub fn type_text(&mut self, typed: &str) {
        let room = LONGEST_LINE.saturating_sub(self.line.chars().count());
        self.line.extend(typed.chars().filter(|&character| !text::is_unprintable(character)).take(room));
    }

    pub fn erase_character(&mut self) {
        self.line.pop();
    }

    pub fn erase_line(&mut self) {
        self.line.clear();
    }
}

pub(super) type Choice = (String, Order);

pub(super) struct Picker {
    pub title: &'static str,
    /// Shown when there is nothing to pick, or under the list.
    pub hint: &'static str,
    pub choices: Vec<Choice>,
    pub selected: usize,
    /// What has been typed to find a choice.
    search: String,
    /// Listing sound devices can take seconds, so they are added when ready.
    late: Option<Receiver<Choice>>,
}

pub(super) enum Overlay {
    Help,
    Prompt(Prompt),
    Picker(Picker),
}

impl Picker {
    fn new(title: &'static str, hint: &'static str, choices: impl IntoIterator<Item = Choice>) -> Self {
        Self { title, hint, choices: choices.into_iter().collect(), selected: 0, search: String::new(), late: None }
    }

    pub fn private_call(snapshot: &Snapshot) -> Self {
        let heard = snapshot.view.heard.iter().map(|(user, _)| user);
        let unheard =
            snapshot.contacts.iter().filter(|contact| snapshot.view.heard.iter().all(|(user, _)| user != *contact));
        let call = |user: &UserId| {
            (user.short().to_owned(), Order::Command(Command::Private(user.clone(), None, Priority::Basic)))
        };
        let picker =
            Self::new("Private call", "Enter ring · → auto-answer · ! emergency", heard.chain(unheard).map(call));
        if picker.choices.is_empty() {
            Self { hint: "Nobody has been heard yet, and [contacts] is empty", ..picker }
        } else {
            picker
        }
    }

    pub fn impairment() -> Self {
        let choice = |(words, effect): (&str, &str)| {
            (format!("{words:<20}{effect}"), Order::Command(Command::Impair(words.into())))
        };
        Self::new("Impair what arrives", "They add up. For other values: :impair loss=3%", IMPAIRMENTS.map(choice))
    }

    pub fn chapter(slide: &Slide) -> Self {
        let choice = |(index, title)| (format!("{}  {title}", index + 1), Order::Direct(Direction::Chapter(index)));
        let chapters = slide.chapters.iter().enumerate().map(choice);
        Self { selected: slide.chapter, ..Self::new("Chapters", "Enter goes there", chapters) }
    }

    pub fn setup() -> Self {
        let (sender, late) = mpsc::channel();
        std::thread::spawn(move || {
            for (port, role) in [(Port::Input, "microphone"), (Port::Output, "speaker")] {
                let found = devices::list(port)
                    .into_iter()
                    .filter(|device| device.name != devices::DEFAULT)
                    .map(|device| (device.description, device.name));
                for (label, name) in
                    [devices::DEFAULT, "none"].map(|name| (name.into(), name.into())).into_iter().chain(found)
                {
                    let _ = sender.send((format!("{role:<11}{label}"), Order::Command(Command::Device(port, name))));
                }
            }
        });
        let choice = |each: interface::Interface| {
            (format!("network    {each} ({})", each.kind), Order::Command(Command::Interface(each.name)))
        };
        Self {
            late: Some(late),
            ..Self::new(
                "Network and sound",
                "Enter switches; + and - set the volume",
                system::interfaces().unwrap_or_default().into_iter().map(choice),
            )
        }
    }

    pub fn collect_late(&mut self) {
        self.choices.extend(self.late.iter().flat_map(Receiver::try_iter));
    }

    pub fn search(&self) -> &str {
        &self.search
    }

    /// The first choice with a word that begins so.
    fn find(&self, start: &str) -> Option<usize> {
        let start = format!(" {}", start.to_lowercase());
        self.choices.iter().position(|(label, _)| format!(" {}", label.to_lowercase()).contains(&start))
    }

    pub fn has_choice_beginning(&self, start: &str) -> bool {
        self.find(start).is_some()
    }

    pub fn type_text(&mut self, typed: &str) {
        if self.search.len() < LONGEST_LINE {
            self.search.extend(typed.chars().filter(|&character| !text::is_unprintable(character)));
        }
        self.selected = self.find(&self.search).unwrap_or(self.selected);
    }

    pub fn erase_character(&mut self) {
        self.search.pop();
    }

    /// Whether a name has been typed that is not on the list.
    pub fn has_found_nothing(&self) -> bool {
        !self.search.is_empty() && self.find(&self.search).is_none()
    }

    pub fn step(&mut self, rows: isize) {
        self.search.clear();
        self.selected = self.selected.saturating_add_signed(rows).min(self.choices.len().saturating_sub(1));
    }

    /// `mode` and `priority` matter only to a private call.
    pub fn pick(&self, mode: Option<CommencementMode>, priority: Priority) -> Option<Order> {
        let (_, order) = self.choices.get(self.selected).filter(|_| !self.has_found_nothing())?;
        Some(match order.clone() {
            Order::Command(Command::Private(user, ..)) => Order::Command(Command::Private(user, mode, priority)),
            order => order,
        })
    }
}
