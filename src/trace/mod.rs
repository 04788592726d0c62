//! Evidence: writing logs and captures, and reading them back. It touches files, each written by a
//! thread of its own.

pub(crate) mod capture;
mod journal;
mod pcap;
mod recent;
pub(crate) mod report;

pub(crate) use journal::{write_capture, write_log};
pub(crate) use recent::{RecentEvents, save};
