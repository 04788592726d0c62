//! What the oracle looks for, and what it has found in one run.

use std::time::Duration;

use strum::IntoEnumIterator;

/// A promise. It displays as the way in which it is broken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumIter, strum::EnumCount, strum::Display)]
pub(crate) enum Property {
    #[strum(to_string = "E1 an authorised press raises nothing")]
    Takes,
    #[strum(to_string = "E1 a raise is made that nobody asked for, or that is not permitted")]
    Permitted,
    #[strum(to_string = "E2 a call's type falls below a raise that nobody ended")]
    Lasts,
    #[strum(to_string = "E2 a raised call drops a member, or a new raise does not invite one")]
    KeepsMembers,
    #[strum(to_string = "E3 a raise returns to a member who knew it to be over")]
    StaysOver,
    #[strum(to_string = "E3 a raise is shown 5 s after its lapse")]
    Lapses,
    #[strum(to_string = "E4 a raise or its end is late over loss-free links")]
    Spreads,
    #[strum(to_string = "E4 a client that starts has not learned of a raise in 1 s")]
    ReachesStarters,
    #[strum(to_string = "E5 the talk key is taken from a user's own raise or alert")]
    HasTheKey,
    #[strum(to_string = "E6 the list of raises is wrong, in a name or an age")]
    TellsTheTruth,
    #[strum(to_string = "E8 a standard radio is not brought back in 2 s")]
    RadiosFollow,
    #[strum(to_string = "E8 a standard radio's END does not end the raise that it showed")]
    PlainEndsWork,
    #[strum(to_string = "speech is sent with the key up")]
    KeyUp,
    #[strum(to_string = "members are in different calls 27 s after the links are whole")]
    OneCall,
    #[strum(to_string = "an alert, its end, an acknowledgement or a response does not arrive")]
    AlertsArrive,
    #[strum(to_string = "signalling stays above its periodic rate")]
    DiesDown,
    #[strum(to_string = "two talk at once for over 1.5 s on a loss-free link")]
    OneTalker,
    #[strum(to_string = "a user who should have the floor, or a refusal, gets neither")]
    FloorAnswers,
    #[strum(to_string = "a member in range does not hear a call or a broadcast")]
    CallsAreHeard,
    #[strum(to_string = "a private call fails to connect, drops in a fade, or ends on one side only")]
    PrivateCallsAgree,
    #[strum(to_string = "a client that has been running is not on the network where one started now would be")]
    SettlesAfresh,
}

impl Property {
    pub fn all() -> impl Iterator<Item = Self> {
        Self::iter()
    }
}

/// The first breach of each property.
#[derive(Debug, Default)]
pub(crate) struct Findings(Vec<(Property, String)>);

impl Findings {
    pub fn add(&mut self, property: Property, detail: impl FnOnce() -> String) {
        if !self.contains(property) {
            self.0.push((property, detail()));
        }
    }

    pub(super) fn add_at(&mut self, property: Property, name: &str, now: Duration) {
        self.add(property, || format!("{name} at {:.3} s", now.as_secs_f64()));
    }

    pub fn contains(&self, property: Property) -> bool {
        self.properties().any(|found| found == property)
    }

    pub fn properties(&self) -> impl Iterator<Item = Property> {
        self.0.iter().map(|(property, _)| *property)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl std::fmt::Display for Findings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (property, detail) in &self.0 {
            writeln!(f, "{property}: {detail}")?;
        }
        Ok(())
    }
}
