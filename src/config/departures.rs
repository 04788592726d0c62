//! Every way in which the default mode departs from the standard, each with a switch of its own.

use super::{
    sections::{Key, Section, section},
    value::{Typed, flag, optional},
};

macro_rules! departures {
    ($($(#[doc = $about:literal])+ $variant:ident $field:ident,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Departure {
            $($(#[doc = $about])+ $variant,)*
        }

        impl Departure {
            #[cfg(test)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its key under `[departures]`, which is also its name in the trace.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => stringify!($field),)* }
            }
        }

        section!(Departures {
            $($(#[doc = $about])+ $field: Option<bool> = "", optional(flag);)*
        });

        impl Departures {
            pub(super) fn switch(&self, departure: Departure) -> Option<bool> {
                match departure { $(Departure::$variant => self.$field,)* }
            }
        }
    };
}

departures! {
    /// Keep a raise for each user, in place of the standard's one call type and stamp. The next five need it.
    RaiseSet raise_set,
    /// Send and read our own IE in probes, announcements and ENDs. It lists the raises.
    RaiseIe raise_ie,
    /// Pass on news of a raise at once, and repeat it for members who have not shown that they know.
    Relay relay,
    /// Speak of raises, and finish repeating an END, while out of the call.
    SpeakAfterLeaving speak_after_leaving,
    /// Announce a raise under a later stamp, for a standard radio that would not take it.
    Restamp restamp,
    /// Probe from within a call, to learn which type the standard radios are in.
    RollCall roll_call,
    /// Answer a member who is out of date at once, without waiting for TFG2.
    CorrectPromptly correct_promptly,
    /// Probe on starting and when the network returns, and say what others may have missed.
    CatchUp catch_up,
    /// While your own raise or alert is on, only your own choice moves the talk key.
    KeepKey keep_key,
    /// Send three times what the standard sends once.
    RepeatOneOffs repeat_one_offs,
    /// Having left or declined a call hides neither a new call nor a new raise.
    NeverHideCalls never_hide_calls,
    /// The originator's ID breaks a full tie between two calls.
    BreakTies break_ties,
    /// Probe afresh rather than rejoin a call that may be gone.
    DistrustStaleCalls distrust_stale_calls,
    /// Disbelieve a start time or a refresh interval that would end a call or flood a group.
    DistrustWireTimes distrust_wire_times,
    /// A call's maximum duration waits for a raise to end.
    OutlastMaxDuration outlast_max_duration,
    /// Leave a broadcast that has gone quiet, and hear the next one.
    NoticeBroadcastsEnding notice_broadcasts_ending,
    /// Keep a raise for each party to a private call, and tell of them in our own IE.
    PrivateRaises private_raises,
    /// Go on repeating a private emergency, or its cancellation, for 1.5 s.
    PrivatePatience private_patience,
    /// Raise in the selected group what a private call cannot carry.
    FallBackToGroup fall_back_to_group,
    /// Send RELEASE on giving up a private call.
    ReleaseOnGivingUp release_on_giving_up,
    /// Resolve private call messages that cross or repeat.
    ResolveCrossings resolve_crossings,
    /// Acknowledge an alert again if ours was lost. Our own IE in an alert says whose have arrived.
    RepairAcks repair_acks,
    /// Say and show who is coming to an alerter, in our own IE.
    Responses responses,
    /// Give way when two talk at once.
    YieldToRivals yield_to_rivals,
    /// Never hold the floor with the key up.
    NoSilentHolder no_silent_holder,
    /// A burst keeps the call type that it began with, so that a raiser can pre-empt it.
    RankBurstsByTheirStart rank_bursts_by_their_start,
    /// Stop asking a talker who never answers.
    GiveUpAsking give_up_asking,
}
