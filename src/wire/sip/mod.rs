//! SIP messages (RFC 3261), and the headers and multipart bodies that MCPTT uses.
//!
//! `sipx-sip` does the parsing. Its types go no further than the transaction layer.

mod digest;
mod draft;
mod framer;
mod headers;
mod message;
mod parts;
mod showing;
mod status;
#[cfg(test)]
mod tests;
mod uri;

pub(crate) use digest::{Answer as DigestAnswer, Challenge};
pub(crate) use draft::Draft;
pub(crate) use framer::{Framer, FramingError};
pub(crate) use headers::{Address, DialogName, Refresher, SessionExpires, Warning};
pub use message::Message;
pub(crate) use message::{Method, looks_like_sip};
pub(crate) use parts::{Part, SDP};
pub(crate) use showing::blank_secrets;
pub(crate) use status::Status;
pub(crate) use uri::{Uri, host_of, name_of};

pub(crate) const PORT: u16 = 5060;

/// The MCPTT service's identifier (TS 24.379 annex E.2).
pub(crate) const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";

/// The feature tags that follow an MCPTT Contact.
pub(crate) const FEATURE_TAGS: &str = "+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// The package of an INFO that follows warning 149.
pub(crate) const INFO_PACKAGE: &str = "g.3gpp.mcptt-info";

/// The only `Expires` with which settings and affiliations can be published.
pub(crate) const FOR_EVER: u32 = u32::MAX;
