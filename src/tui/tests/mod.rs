//! The screen, driven by real protocol clients in virtual time.

mod keys;
mod scene;
mod screens;
mod tired_user;
