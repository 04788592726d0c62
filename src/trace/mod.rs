//! Evidence: writing logs and captures, and reading them back. It touches files, each written by a
//! thread of its own.

pub(crate) mod capture;
mod filter;
mod journal;
mod log;
mod pcap;
mod recent;
pub(crate) mod report;
pub(crate) mod step;

pub(crate) use filter::Filter;
pub(crate) use journal::{write_capture, write_log};
pub(crate) use recent::{RecentEvents, save};
