//! One group's priority states (TS 24.379 annex G), and what moves them (clause 6.2.8.1).

use super::context::Context;
use crate::{
    protocol::view::MachineView,
    vocabulary::{EventKind, Priority, Scope},
    wire::{GroupId, xml::Info},
};

/// MEG and MIG: what we know of the group.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum GroupState {
    #[default]
    None = 1,
    InProgress,
    CancelPending,
    ConfirmPending,
}

/// MEGC and MIGC: what we have asked for ourselves.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum CallState {
    #[default]
    Capable = 1,
    Requested,
    Granted,
}

/// MEA.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum AlertState {
    #[default]
    None = 1,
    ConfirmPending,
    Initiated,
    CancelPending,
}

/// Each variable's name, and its values in order.
const NAMES: [(&str, &[&str]); 5] = [
    ("MEG", &["1 no-emergency", "2 in-progress", "3 cancel-pending", "4 confirm-pending"]),
    ("MEGC", &["1 emergency-gc-capable", "2 emergency-call-requested", "3 emergency-call-granted"]),
    ("MIG", &["1 no-imminent-peril", "2 in-progress", "3 cancel-pending", "4 confirm-pending"]),
    ("MIGC", &["1 imminent-peril-gc-capable", "2 imminent-peril-call-requested", "3 imminent-peril-call-granted"]),
    (
        "MEA",
        &[
            "1 no-alert",
            "2 emergency-alert-confirm-pending",
            "3 emergency-alert-initiated",
            "4 emergency-alert-cancel-pending",
        ],
    ),
];

/// A change that we ask of the group's type.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Ask {
    Emergency {
        with_alert: bool,
    },
    Peril,
    /// Of a raise that has been granted. It changes no state.
    Renewal(Priority),
    CancelEmergency {
        with_alert: bool,
    },
    CancelPeril,
}

impl Ask {
    /// The call's type if it is granted.
    pub fn aim(self) -> Priority {
        match self {
            Self::Emergency { .. } => Priority::Emergency,
            Self::Peril => Priority::ImminentPeril,
            Self::Renewal(priority) => priority,
            Self::CancelEmergency { .. } | Self::CancelPeril => Priority::Basic,
        }
    }

    /// Whether our alert, or its cancellation, goes with it.
    pub fn has_alert(self) -> bool {
        matches!(self, Self::Emergency { with_alert: true } | Self::CancelEmergency { with_alert: true })
    }

    pub fn put_into(self, info: Info) -> Info {
        match self {
            Self::Emergency { with_alert } => Info { emergency: Some(true), alert: Some(with_alert), ..info },
            Self::Renewal(Priority::Emergency) => Info { emergency: Some(true), alert: Some(false), ..info },
            Self::Peril | Self::Renewal(_) => Info { imminent_peril: Some(true), ..info },
            Self::CancelEmergency { with_alert } => {
                Info { emergency: Some(false), alert: with_alert.then_some(false), ..info }
            }
            Self::CancelPeril => Info { imminent_peril: Some(false), ..info },
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Priorities {
    meg: GroupState,
    megc: CallState,
    mig: GroupState,
    migc: CallState,
    mea: AlertState,
    /// That of the latest change.
    clause: &'static str,
    /// As last told, counted from 0.
    published: [usize; 5],
}

/// Moves a variable only from this one value.
fn step<T: PartialEq>(variable: &mut T, from: T, to: T) {
    if *variable == from {
        *variable = to;
    }
}

impl GroupState {
    fn is_on(self) -> bool {
        matches!(self, Self::InProgress | Self::CancelPending)
    }

    fn await_confirmation(&mut self) {
        if *self != Self::InProgress {
            *self = Self::ConfirmPending;
        }
    }
}

impl Priorities {
    /// The group's type, as far as the server has confirmed it.
    pub fn level(&self) -> Priority {
        if self.meg.is_on() {
            Priority::Emergency
        } else if self.mig.is_on() {
            Priority::ImminentPeril
        } else {
            Priority::Basic
        }
    }

    pub fn alert(&self) -> AlertState {
        self.mea
    }

    pub fn is_granted(&self, priority: Priority) -> bool {
        CallState::Granted == if priority == Priority::Emergency { self.megc } else { self.migc }
    }

    pub fn ask(&mut self, ask: Ask) {
        match ask {
            Ask::Emergency { with_alert } => {
                self.clause = "6.2.8.1.1";
                step(&mut self.megc, CallState::Capable, CallState::Requested);
                self.meg.await_confirmation();
                if with_alert {
                    self.mea = AlertState::ConfirmPending;
                }
            }
            Ask::Peril => {
                self.clause = "6.2.8.1.9";
                self.migc = CallState::Requested;
                self.mig.await_confirmation();
            }
            Ask::Renewal(_) => {}
            Ask::CancelEmergency { with_alert } => {
                self.clause = "6.2.8.1.3";
                self.meg = GroupState::CancelPending;
                if with_alert {
                    self.mea = AlertState::CancelPending;
                }
            }
            Ask::CancelPeril => {
                self.clause = "6.2.8.1.11";
                self.mig = GroupState::CancelPending;
            }
        }
    }

    /// A 2xx. With warning 149, an INFO will say what became of the alert or the imminent peril.
    pub fn grant(&mut self, ask: Ask, info_follows: bool) {
        self.clause = "6.2.8.1.4";
        match ask {
            Ask::Emergency { .. } | Ask::Renewal(Priority::Emergency) => {
                self.begin_emergency();
                self.megc = CallState::Granted;
            }
            Ask::Peril | Ask::Renewal(_) if info_follows => {}
            Ask::Peril | Ask::Renewal(_) => (self.mig, self.migc) = (GroupState::InProgress, CallState::Granted),
            // If the server has said anything since we asked, that is the later word.
            Ask::CancelEmergency { .. } => {
                step(&mut self.meg, GroupState::CancelPending, GroupState::None);
                self.megc = CallState::Capable;
            }
            Ask::CancelPeril => {
                step(&mut self.mig, GroupState::CancelPending, GroupState::None);
                self.migc = CallState::Capable;
            }
        }
        match ask {
            _ if info_follows => {}
            Ask::Emergency { with_alert: true } => {
                step(&mut self.mea, AlertState::ConfirmPending, AlertState::Initiated)
            }
            Ask::CancelEmergency { with_alert: true } => {
                step(&mut self.mea, AlertState::CancelPending, AlertState::None)
            }
            _ => {}
        }
    }

    /// A refusal, or no answer.
    pub fn fail(&mut self, ask: Ask) {
        self.clause = "6.2.8.1.5";
        match ask {
            Ask::Emergency { with_alert } => {
                self.megc = CallState::Capable;
                step(&mut self.meg, GroupState::ConfirmPending, GroupState::None);
                if with_alert {
                    self.fail_alert();
                }
            }
            Ask::Peril => {
                self.migc = CallState::Capable;
                step(&mut self.mig, GroupState::ConfirmPending, GroupState::None);
            }
            Ask::Renewal(_) => {}
            Ask::CancelEmergency { with_alert } => {
                step(&mut self.meg, GroupState::CancelPending, GroupState::InProgress);
                if with_alert {
                    self.fail_alert();
                }
            }
            Ask::CancelPeril => step(&mut self.mig, GroupState::CancelPending, GroupState::InProgress),
        }
    }

    /// The standard has a refusal of our imminent peril end the group's too, whoever raised that.
    pub fn forget_peril(&mut self) {
        self.end_peril();
    }

    fn begin_emergency(&mut self) {
        self.meg = GroupState::InProgress;
        self.end_peril();
    }

    fn end_peril(&mut self) {
        self.mig = GroupState::None;
        self.migc = CallState::Capable;
    }

    /// The server says how the group stands, in an INVITE, an INFO or a MESSAGE.
    pub fn follow(&mut self, info: &Info) {
        self.clause = "10.1.1.2.1.6";
        match info.emergency {
            Some(true) => return self.begin_emergency(),
            Some(false) => {
                self.meg = GroupState::None;
                step(&mut self.megc, CallState::Granted, CallState::Capable);
            }
            None => {}
        }
        match info.imminent_peril {
            Some(true) => self.mig = GroupState::InProgress,
            Some(false) => self.end_peril(),
            None => {}
        }
    }

    /// The call has ended, whichever end released it. A cancellation that was pending has failed.
    ///
    /// The clause's draft gives some values under the wrong numbers. This follows their names.
    pub fn release(&mut self, pending: Option<Ask>) {
        if let Some(ask @ (Ask::CancelEmergency { .. } | Ask::CancelPeril)) = pending {
            self.fail(ask);
        }
        self.clause = "6.2.8.1.17";
        if self.megc == CallState::Requested {
            step(&mut self.meg, GroupState::ConfirmPending, GroupState::None);
            step(&mut self.mea, AlertState::ConfirmPending, AlertState::None);
        }
        step(&mut self.mig, GroupState::ConfirmPending, GroupState::None);
        self.megc = CallState::Capable;
        self.migc = CallState::Capable;
    }

    pub fn set_alert(&mut self, state: AlertState, clause: &'static str) {
        self.mea = state;
        self.clause = clause;
    }

    /// Whatever was asked of the alert has not been done.
    pub fn fail_alert(&mut self) {
        step(&mut self.mea, AlertState::ConfirmPending, AlertState::None);
        step(&mut self.mea, AlertState::CancelPending, AlertState::Initiated);
    }

    /// The server has started afresh, and so must we.
    pub fn reset(&mut self) {
        *self = Self { clause: "restart", published: self.published, ..Self::default() };
    }

    fn numbers(&self) -> [u8; 5] {
        [self.meg as u8, self.megc as u8, self.mig as u8, self.migc as u8, self.mea as u8]
    }

    fn places(&self) -> [usize; 5] {
        self.numbers().map(|number| usize::from(number) - 1)
    }

    /// Tells of whatever has changed since this was last called.
    pub fn publish(&mut self, cx: &mut Context, group: &GroupId) {
        let places = self.places();
        let before = std::mem::replace(&mut self.published, places);
        if before == places {
            return;
        }
        for (((name, values), from), to) in NAMES.into_iter().zip(before).zip(places) {
            if from != to {
                cx.transition(group, name, self.clause, values[from], values[to]);
            }
        }
        let [meg, megc, mig, migc, mea] = self.numbers();
        cx.emit(EventKind::Priority { group: group.clone(), meg, megc, mig, migc, mea });
    }

    pub fn machines(&self, group: &GroupId) -> impl Iterator<Item = MachineView> {
        NAMES.into_iter().zip(self.places()).map(|((name, values), place)| MachineView {
            name,
            scope: Scope::Group(group.clone()),
            state: values[place],
            values: Vec::new(),
            timers: Vec::new(),
        })
    }
}
