//! What the colleagues do, chapter by chapter.

use std::{thread, time::Duration};

use super::colleague::Colleague;
use crate::{
    tui::Caption,
    vocabulary::{Command, Priority},
};

macro_rules! speech {
    ($name:literal) => {
        include_bytes!(concat!("../../../assets/demo/", $name, ".wav"))
    };
}

pub(super) struct Story {
    pub bob: Colleague,
    pub carol: Colleague,
    pub dave: Colleague,
    pub caption: Caption,
}

fn pause(seconds: f32) {
    thread::sleep(Duration::from_secs_f32(seconds));
}

impl Story {
    /// Returns `None` once the demo has been quit.
    pub fn tell(&self) -> Option<()> {
        self.first_words()?;
        self.contention()?;
        self.alert()?;
        self.emergency()?;
        self.missed_downgrade()?;
        self.caption.set(
            "Your turn: Space talks, e raises an emergency, a alerts, Tab shows the trace. The story repeats in 20 s.",
        );
        pause(20.0);
        Some(())
    }

    fn first_words(&self) -> Option<()> {
        self.caption
            .set("bob, carol and dave are real clients on this machine. Join in with any key below, at any moment.");
        pause(2.0);
        self.caption.set("1/5  bob presses to talk. With no call to join, he starts one; there is no server.");
        self.bob.says(speech!("check"))?;
        pause(0.6);
        self.caption.set("1/5  carol answers. She asks three times for the idle floor, then takes it.");
        self.carol.says(speech!("reply"))?;
        pause(1.0);
        Some(())
    }

    /// `second` presses while `first` is talking.
    fn overlap(first: impl FnOnce() -> Option<()> + Send, second: impl FnOnce() -> Option<()>) -> Option<()> {
        thread::scope(|scope| {
            scope.spawn(first);
            pause(1.2);
            second()
        })
    }

    fn contention(&self) -> Option<()> {
        self.caption.set("2/5  dave presses while bob is talking. bob's client queues him, then hands him the floor.");
        Self::overlap(|| self.bob.says(speech!("report")), || self.dave.says(speech!("waiting")))?;
        pause(1.0);
        Some(())
    }

    fn alert(&self) -> Option<()> {
        self.caption
            .set("3/5  carol raises an emergency alert, with her location. Everyone acknowledges it; x silences it.");
        self.carol.does(Command::Alert)?;
        pause(3.5);
        Some(())
    }

    fn emergency(&self) -> Option<()> {
        self.caption.set("4/5  dave is talking. carol raises the call to emergency, and her request pre-empts him.");
        let interrupt = || {
            self.carol.does(Command::Upgrade(Priority::Emergency))?;
            pause(1.0);
            self.carol.says(speech!("mayday"))
        };
        Self::overlap(|| self.dave.says(speech!("ramble")), interrupt)?;
        pause(1.0);
        Some(())
    }

    fn missed_downgrade(&self) -> Option<()> {
        self.caption.set("5/5  dave walks out of range. carol cancels her alert, and bob lowers the call.");
        self.carol.does(Command::CancelAlert)?;
        pause(0.6);
        self.dave.does(Command::Range(false))?;
        pause(1.5);
        self.bob.does(Command::Downgrade)?;
        pause(0.8);
        self.bob.says(speech!("clear"))?;
        pause(1.0);
        let belief = |colleague: &Colleague| Some(colleague.view()?.groups[0].priority());
        self.caption.set(&format!(
            "5/5  dave missed every END message, and returns believing that the call is {}.",
            belief(&self.dave)?
        ));
        pause(2.0);
        self.dave.does(Command::Range(true))?;
        pause(5.0);
        let (group, dave) = (belief(&self.bob)?, belief(&self.dave)?);
        self.caption.set(&match group {
            Priority::Basic if dave == group => {
                "5/5  The others remembered the end and told dave. Nobody went back to emergency.".into()
            }
            _ => format!("5/5  The group's call is now {group}, and dave's is {dave}."),
        });
        pause(4.0);
        Some(())
    }
}
