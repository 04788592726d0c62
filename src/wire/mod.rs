//! Bytes to values and back: MONP, floor control and SIP messages. It touches nothing.
//!
//! Only decoding can fail, and no input makes it panic.
//!
//! ```
//! use talkaround::wire::monp::Message;
//!
//! let probe = Message::decode(b"\x01\x00\x04fire")?;
//! assert_eq!(probe.name(), "GROUP CALL PROBE");
//! assert_eq!(probe.encode(), b"\x01\x00\x04fire");
//! # Ok::<(), talkaround::wire::DecodeError>(())
//! ```

pub mod floor;
pub mod mcpc;
pub mod monp;
pub mod sip;

pub(crate) mod app;
pub(crate) mod beacon;
mod dissect;
mod error;
mod ids;
mod ip;
mod location;
mod oddity;
mod packet;
mod reader;
pub(crate) mod rtcp;
pub(crate) mod rtp;
pub(crate) mod sdp;
pub(crate) mod srtp;
pub(crate) mod xml;

pub(crate) use dissect::dissect;
pub use error::DecodeError;
pub(crate) use ids::MAX_ID_OCTETS;
pub use ids::{CallId, GroupId, InvalidId, Ssrc, UserId, UtcSeconds};
pub(crate) use ip::{IpVersion, Transport};
pub use location::Location;
pub(crate) use location::{Point, distance_in_words};
pub(crate) use oddity::{Notes, Oddity, Rule};
pub use packet::Signal;
pub(crate) use packet::{Body, Channel, Packet};
pub(crate) use reader::Span;
