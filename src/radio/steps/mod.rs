//! The steps that a radio takes, where they span several of its parts.

mod beacons;
mod commands;
mod datagrams;
mod news;
