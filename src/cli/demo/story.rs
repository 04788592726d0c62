//! What the colleagues do, chapter by chapter. Any chapter can be played first, or again.

use std::time::Duration;

use Beat::{
    ArrivesElsewhere, Does, EndsRaiseOf, EveryoneGoesOnNetwork, Remark, RespondsTo, Says, ServerStops, Silence, Until,
    Wait,
};
use Who::{Bob, Carol, Dave};

use crate::{
    protocol::view::GroupView,
    vocabulary::{Command, Priority},
};

/// Where the user stands, unless they say otherwise.
pub(super) const COMMAND_POST: &str = "51.4990,-0.1275";

/// Shorter than the standard's, to keep the story moving.
pub(super) const BRISK_TIMERS: [(&str, &str); 3] =
    [("call.refresh_interval", "3s"), ("timers.TFE2", "2s"), ("timers.TFE1", "5s")];

#[derive(Debug, Clone, Copy)]
pub(super) enum Who {
    Bob,
    Carol,
    Dave,
}

impl Who {
    pub const ALL: [Self; 3] = [Bob, Carol, Dave];

    pub fn name(self) -> &'static str {
        ["bob", "carol", "dave"][self as usize]
    }

    pub fn location(self) -> &'static str {
        ["51.5001,-0.1252", "51.5007,-0.1246", "51.4972,-0.1301"][self as usize]
    }
}

pub(super) struct Line {
    name: &'static str,
    pub sound: &'static [u8],
}

impl Line {
    /// From the list that its sound was made from.
    pub fn words(&self) -> &'static str {
        let mut rows = include_str!("../../../assets/demo/lines.tsv").lines();
        rows.find(|row| row.split('\t').next() == Some(self.name))
            .and_then(|row| row.rsplit('\t').next())
            .unwrap_or_default()
    }
}

macro_rules! line {
    ($name:literal) => {
        Line { name: $name, sound: include_bytes!(concat!("../../../assets/demo/", $name, ".wav")) }
    };
}

pub(super) enum Beat {
    Does(Who, Command),
    /// Presses the key and begins. The next beat does not wait for the end.
    Says(Who, Line),
    /// Waits until everyone has said their line.
    Silence,
    Wait(Duration),
    Until(Who, fn(&GroupView) -> bool),
    /// Replaces the caption with one about how things have turned out, for bob, carol and dave.
    Remark(fn(&[GroupView; 3]) -> String),
    /// Switches on afresh, out of everyone's range.
    ArrivesElsewhere(Who),
    EndsRaiseOf(Who, Who),
    RespondsTo(Who, Who),
    /// The user too.
    EveryoneGoesOnNetwork,
    ServerStops,
}

pub(super) struct Step {
    pub caption: &'static str,
    pub beats: &'static [Beat],
    /// How long the caption stays after the last beat.
    pub linger: Duration,
}

pub(super) struct Chapter {
    /// For `--chapter`.
    pub name: &'static str,
    pub title: &'static str,
    pub steps: &'static [Step],
}

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

const EMERGENCY: Command = Command::Upgrade(Priority::Emergency);

/// Only off-network has a group an address.
fn is_an_off_network_emergency(group: &GroupView) -> bool {
    let knows_of_alert =
        group.own_alert.is_some() || group.alerters.iter().any(|it| it.user.short() == Carol.name() && !it.is_lost());
    group.address.is_some() && group.priority() == Priority::Emergency && knows_of_alert
}

pub(super) static CHAPTERS: &[Chapter] = &[
    Chapter {
        name: "talking",
        title: "A call with no server",
        steps: &[
            Step {
                caption: "bob, carol and dave are real clients on this machine. Join in with any key, at any moment.",
                beats: &[],
                linger: ms(2000),
            },
            Step {
                caption: "bob presses to talk. If there is no call to join, he starts one.",
                beats: &[Says(Bob, line!("check")), Silence],
                linger: ms(600),
            },
            Step {
                caption: "carol answers. She asks three times for the idle floor, then takes it.",
                beats: &[Says(Carol, line!("reply")), Silence],
                linger: ms(1000),
            },
        ],
    },
    Chapter {
        name: "queueing",
        title: "Two want the floor",
        steps: &[Step {
            caption: "dave presses while bob is talking. bob's client queues him, then hands him the floor.",
            beats: &[Says(Bob, line!("report")), Wait(ms(1200)), Says(Dave, line!("waiting")), Silence],
            linger: ms(1000),
        }],
    },
    Chapter {
        name: "alert",
        title: "An emergency alert",
        steps: &[
            Step {
                caption: "carol raises an alert, with her position. Every radio acknowledges it by itself.",
                beats: &[Does(Carol, Command::Alert)],
                linger: ms(3500),
            },
            Step {
                caption: "bob responds.",
                beats: &[
                    RespondsTo(Bob, Carol),
                    Remark(|[bob, ..]| {
                        match bob.responses.len() {
                        0 => "bob wants to say that he is coming, but the standard has no message for it.".into(),
                        _ => "bob says that he is coming, and everyone sees that. Press g to say so too, or v for the list.".into(),
                    }
                    }),
                ],
                linger: ms(4000),
            },
        ],
    },
    Chapter {
        name: "emergency",
        title: "An emergency cuts in",
        steps: &[
            Step {
                caption: "dave is talking. carol raises an emergency, and her request pre-empts him.",
                beats: &[
                    Says(Dave, line!("ramble")),
                    Wait(ms(1200)),
                    Does(Carol, EMERGENCY),
                    Wait(ms(1000)),
                    Says(Carol, line!("mayday")),
                    Silence,
                ],
                linger: ms(1000),
            },
            Step {
                caption: "dave walks out of range, and bob ends carol's emergency.",
                beats: &[
                    Does(Dave, Command::Range(false)),
                    Wait(ms(1200)),
                    EndsRaiseOf(Bob, Carol),
                    Wait(ms(800)),
                    Says(Bob, line!("clear")),
                    Silence,
                ],
                linger: ms(1000),
            },
            Step {
                caption: "dave missed every END message, and comes back still announcing the emergency.",
                beats: &[
                    Wait(ms(1500)),
                    Does(Dave, Command::Range(true)),
                    Wait(ms(4500)),
                    Remark(|[bob, _, dave]| match (bob.priority(), dave.priority()) {
                        (Priority::Basic, Priority::Basic) => {
                            "The others remembered the end and told dave. Nobody went back to emergency.".into()
                        }
                        (group, dave) => format!("The group's call is now {group}, and dave's is {dave}."),
                    }),
                ],
                linger: ms(3000),
            },
        ],
    },
    Chapter {
        name: "two-emergencies",
        title: "Two emergencies at once",
        steps: &[
            Step {
                caption: "carol raises an emergency, and then so does dave.",
                beats: &[
                    Does(Carol, EMERGENCY),
                    Wait(ms(2000)),
                    Does(Dave, EMERGENCY),
                    Says(Dave, line!("trapped")),
                    Silence,
                    Remark(|[bob, ..]| match bob.raises.len() {
                        2.. => "Both are listed, each with its own age and its own lapse.".into(),
                        _ => "The standard has room for only one, so dave's was refused.".into(),
                    }),
                ],
                linger: ms(2500),
            },
            Step {
                caption: "carol is safe, and ends hers.",
                beats: &[
                    Does(Carol, Command::DowngradeOwn),
                    Wait(ms(1500)),
                    Remark(|[bob, ..]| match bob.priority() {
                        Priority::Emergency => {
                            "carol has ended hers. dave's is still on, so the call stays raised.".into()
                        }
                        _ => "The call has fallen to basic, with dave still in trouble.".into(),
                    }),
                ],
                linger: ms(3000),
            },
            Step { caption: "dave is safe too.", beats: &[Does(Dave, Command::DowngradeOwn)], linger: ms(2000) },
        ],
    },
    Chapter {
        name: "contact-lost",
        title: "An alerter out of range",
        steps: &[
            Step { caption: "dave raises an alert.", beats: &[Does(Dave, Command::Alert)], linger: ms(2500) },
            Step {
                caption: "He walks out of range. After 5 s unheard (30 s outside this demo), contact is lost.",
                beats: &[
                    Does(Dave, Command::Range(false)),
                    Until(Bob, |group| group.alerters.iter().any(|alerter| alerter.is_lost())),
                ],
                linger: ms(1000),
            },
            Step {
                caption: "He never cancelled, so he stays listed, with his last position. x silences this, and hides nothing.",
                beats: &[],
                linger: ms(4000),
            },
            Step {
                caption: "dave comes back into range, and his alert is heard again.",
                beats: &[
                    Does(Dave, Command::Range(true)),
                    Until(Bob, |group| group.alerters.iter().all(|alerter| !alerter.is_lost())),
                ],
                linger: ms(2500),
            },
        ],
    },
    Chapter {
        name: "merge",
        title: "Two calls merge",
        steps: &[
            Step {
                caption: "dave switches on where nobody can hear him. Finding no call, he starts one of imminent peril.",
                beats: &[
                    ArrivesElsewhere(Dave),
                    Does(Dave, Command::Call(Priority::ImminentPeril)),
                    Wait(ms(500)),
                    Does(Dave, Command::Release),
                ],
                linger: ms(4000),
            },
            Step {
                caption: "He walks into range, and the group has two calls. The more urgent one should win.",
                beats: &[
                    Does(Dave, Command::Range(true)),
                    Until(Bob, |group| group.priority() > Priority::Basic),
                    Wait(ms(1500)),
                    Remark(|views| match views.each_ref().map(|view| view.call.as_ref()) {
                        [Some(bob), Some(carol), Some(dave)] if bob.id == dave.id && carol.id == dave.id => {
                            format!(
                                "The calls have merged: everyone is in the one that {} started.",
                                bob.originator.short()
                            )
                        }
                        _ => "The calls have not merged yet.".into(),
                    }),
                ],
                linger: ms(3500),
            },
        ],
    },
    Chapter {
        name: "fallback",
        title: "Losing the server",
        steps: &[
            Step {
                caption: "Everyone, you included, goes on-network: through a lab server on this machine, by SIP.",
                beats: &[EveryoneGoesOnNetwork, Wait(ms(1500)), Says(Bob, line!("check")), Silence],
                linger: ms(1000),
            },
            Step {
                caption: "carol raises an emergency and an alert. The server confirms them, and tells the group.",
                beats: &[
                    Does(Carol, EMERGENCY),
                    Does(Carol, Command::Alert),
                    Until(Bob, |group| !group.alerters.is_empty()),
                ],
                linger: ms(3500),
            },
            Step {
                caption: "The server dies. Each client looks for it for three seconds, and then falls back to talkaround.",
                beats: &[
                    ServerStops,
                    Until(Bob, is_an_off_network_emergency),
                    Until(Dave, is_an_off_network_emergency),
                ],
                linger: ms(500),
            },
            Step {
                caption: "With no server, carol talks to the radios in range.",
                beats: &[
                    Remark(|views| {
                        let outcome =
                            if views.iter().all(is_an_off_network_emergency) { "came" } else { "have not come" };
                        format!("Everyone is off-network. carol's emergency and alert {outcome} with her.")
                    }),
                    Says(Carol, line!("mayday")),
                    Silence,
                ],
                linger: ms(3000),
            },
        ],
    },
    Chapter {
        name: "your-turn",
        title: "Your turn",
        steps: &[Step {
            caption: "Space talks, e raises an emergency, a alerts, and Tab shows the trace. The story repeats in 20 s.",
            beats: &[],
            linger: ms(20_000),
        }],
    },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_has_sound_and_a_caption_that_fits_80_columns() {
        for step in CHAPTERS.iter().flat_map(|chapter| chapter.steps) {
            assert!(step.caption.len() <= 140, "{}", step.caption);
            for beat in step.beats {
                if let Says(who, line) = beat {
                    assert!((10..=74 - who.name().len()).contains(&line.words().len()), "{}", line.name);
                    assert!(crate::audio::wav::read(line.sound).unwrap().len() > 48_000, "{}", line.name);
                }
            }
        }
    }
}
