//! Every way in which the default mode departs from the standard where a peer could see it.
//! Strict mode turns them all off. The labels are those of the manual's protocol page.

#[derive(Debug, Clone, Copy)]
pub(super) enum Departure {
    /// H1 to H6: only an END or a lapse lowers a raise, and an ended raise is remembered.
    RememberRaises,
    /// H7: answer a stale announcement at once.
    CorrectPromptly,
    /// W6: a caller who wanted a higher type than the call found upgrades it.
    UpgradeOnJoining,
    /// W7, W15, W19: send three times what the standard sends once.
    RepeatOneOffs,
    /// W7: finish repeating an END after leaving.
    FinishEnding,
    /// W9: having left or declined a call hides neither a new call nor a new raise.
    NeverHideCalls,
    /// W11: the originator's ID breaks a full tie between two calls.
    BreakTies,
    /// W12: probe afresh rather than rejoin a call that may be gone.
    DistrustStaleCalls,
    /// W13: disbelieve ages and refresh intervals that would end a call or flood a group.
    DistrustWireTimes,
    /// W13: the maximum duration waits for a raised call to come down.
    OutlastMaxDuration,
    /// W15: leave a broadcast that has gone quiet, and hear the next one.
    NoticeBroadcastsEnding,
    /// W16: send RELEASE on giving up a private call.
    ReleaseOnGivingUp,
    /// W18: resolve private messages that cross or repeat.
    ResolveCrossings,
    /// F3: give way when two talk at once.
    YieldToRivals,
    /// F9: never hold the floor in silence.
    NoSilentHolder,
    /// F10: a burst keeps the call type that it began with, so a raiser can pre-empt it.
    RankBurstsByTheirStart,
    /// F11: stop asking a talker who never answers.
    GiveUpAsking,
    /// Probe and announce when the network returns.
    CatchUpAfterOutage,
}
