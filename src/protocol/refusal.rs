//! Why a command cannot be carried out.

use std::net::IpAddr;

use thiserror::Error;

use crate::{
    net::interface::NoInterface,
    text::Unknown,
    vocabulary::Priority,
    wire::{GroupId, UserId},
};

#[derive(Debug, Clone, PartialEq, Error)]
pub(crate) enum Refusal {
    #[error("not authorised: permissions.{0} is off")]
    NotAuthorised(&'static str),
    #[error(transparent)]
    Unknown(#[from] Unknown),
    #[error("this is not for call control")]
    NotACallCommand,

    #[error("no call")]
    NoCall,
    #[error("no call to leave")]
    NoCallToLeave,
    #[error("already in the call")]
    AlreadyInCall,
    #[error("call.max_calls has been reached; leave another call first")]
    TooManyCalls,
    #[error("nobody is calling")]
    NobodyCalling,
    #[error("this group already has a broadcast")]
    AlreadyBroadcasting,

    #[error("no call to downgrade")]
    NoCallToDowngrade,
    #[error("the call is already {0}")]
    AlreadyOfType(Priority),
    #[error("the type machine is stuck in T0, as the standard leaves it; leave and call again")]
    StuckInT0,
    #[error("you have no raise of your own here to end")]
    NoOwnRaise,
    #[error("{reason}, and your {wanted} cannot go to {}: {refusal}", group.short())]
    NowhereToRaise { reason: Box<Self>, wanted: Priority, group: GroupId, refusal: Box<Self> },

    #[error("only its originator talks in a broadcast; leave it to use the group call")]
    NotOurBroadcast,
    #[error("this call has no speech path yet")]
    NoSpeechPath,
    #[error("the floor is being handed to the next talker")]
    FloorIsPassing,
    #[error("you are not in the queue")]
    NotQueued,

    #[error("your alert is already on")]
    AlreadyAlerting,
    #[error("you have no alert to cancel")]
    NoAlertToCancel,
    #[error("no alert to dismiss")]
    NoAlertToDismiss,
    #[error("no alert is sounding")]
    NoAlertSounding,
    #[error("their alert is still being heard")]
    AlertNotLost,
    #[error("nobody else has an alert on")]
    NoAlerter,
    #[error("the standard has no message for it; departures.responses turns ours on")]
    NoResponses,

    #[error("you cannot call yourself")]
    CallingOneself,
    #[error("private.max_calls has been reached; hang up first")]
    TooManyPrivateCalls,
    #[error("{} has not been heard, and is not under [contacts]", .0.short())]
    NoAddress(UserId),
    #[error("{} shares our address {address}; give each client its own, such as --interface 127.0.0.2", peer.short())]
    SharedAddress { peer: UserId, address: IpAddr },
    #[error("this interface has no address from which to reach {0}")]
    Unreachable(IpAddr),
    #[error("already in a private call with {}", .0.short())]
    AlreadyWith(UserId),
    #[error("the last call is still ending; try again in a moment")]
    StillEnding,
    #[error("the private call is between states; try again")]
    BetweenStates,
    #[error("a private call has no imminent peril type")]
    NoPrivatePeril,
    #[error("{} did not take your emergency", .0.short())]
    NotTaken(UserId),

    #[error("there are no {0} on-network; `mode off-network` has them")]
    OffNetworkOnly(&'static str),
    #[error("the server is lost; `mode off-network` reaches the radios in range")]
    ServerLost,
    #[error("the last transfer is still under way")]
    StillMoving,
    #[error(transparent)]
    NoInterface(#[from] NoInterface),
}

/// Refuses an action unless the named `permissions` setting grants it.
macro_rules! require {
    ($cx:expr, $permission:ident) => {
        $crate::protocol::refusal::permitted($cx.settings.permissions.$permission, stringify!($permission))
    };
}
pub(super) use require;

pub(super) fn permitted(granted: bool, permission: &'static str) -> Result<(), Refusal> {
    if granted { Ok(()) } else { Err(Refusal::NotAuthorised(permission)) }
}
