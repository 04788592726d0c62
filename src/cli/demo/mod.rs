//! `talkaround demo`: the client, with colleagues who are real engines on loopback.

mod colleague;
mod director;
mod lab;
mod story;

use std::{sync::mpsc, thread};

use anyhow::{Result, bail};
use director::Director;
use lab::DemoServer;
use story::CHAPTERS;

use super::{
    options::{ClientOptions, UsageError},
    session,
};
use crate::{
    config::{Invalid, Settings, value::one_of},
    tui,
};

#[derive(Debug, clap::Args)]
#[command(
    mut_arg("group", |arg| arg.hide(true)),
    mut_arg("chat_group", |arg| arg.hide(true)),
    mut_arg("server", |arg| arg.hide(true)),
    mut_arg("keys", |arg| arg.hide(true)),
    mut_arg("interface", |arg| arg.hide(true)),
    mut_arg("config", |arg| arg.help("A settings file [default: none]")),
    after_help = chapter_list()
)]
pub(super) struct Args {
    /// Begin at this chapter, given by its number or its name
    #[arg(long, value_name = "CHAPTER", value_parser = find_chapter)]
    chapter: Option<usize>,
    /// Begin paused: `.` steps through the story, and `h` lets it play
    #[arg(long, visible_alias = "step", alias = "pause")]
    paused: bool,
    /// Play one chapter over and over
    #[arg(long)]
    repeat: bool,
    #[command(flatten)]
    client: ClientOptions,
}

fn chapter_list() -> String {
    let mut list = String::from("Chapters:");
    for (number, chapter) in (1..).zip(CHAPTERS) {
        list += &format!("\n  {number}  {:<16}{}", chapter.name, chapter.title);
    }
    list
}

/// Its place in [`CHAPTERS`].
fn find_chapter(word: &str) -> Result<usize, Invalid> {
    match word.parse::<usize>() {
        Ok(number) if (1..=CHAPTERS.len()).contains(&number) => Ok(number - 1),
        Ok(_) => Err(Invalid::not_a(word, format!("a chapter; the chapters are 1 to {}", CHAPTERS.len()))),
        Err(_) => one_of("chapter", word, &Vec::from_iter(CHAPTERS.iter().map(|chapter| chapter.name).zip(0..))),
    }
}

fn settings(options: &ClientOptions) -> Result<Settings> {
    if options.interface.is_some() || !options.group.is_empty() || options.keys.is_some() {
        bail!(UsageError(
            "the demo has its own groups and stays on loopback; leave out --keys, --group and --interface".into()
        ));
    }
    if options.server.is_some() || !options.chat_group.is_empty() {
        bail!(UsageError("the demo has its own server; leave out --server and --chat-group".into()));
    }
    // The user's own settings file could hide half of the story, so it counts only when named.
    let mut settings =
        options.apply_to(options.config.as_ref().map_or_else(|| Ok(Settings::default()), Settings::load)?)?;
    settings.set("groups", "fire,ems,ops")?;
    settings.set("network.interface", "127.0.0.1")?;
    settings.loopback_only = true;
    if settings.general.location.is_none() {
        settings.set("location", story::COMMAND_POST)?;
    }
    for (key, value) in story::BRISK_TIMERS {
        settings.set(key, value)?;
    }
    Ok(settings)
}

pub(super) fn run(args: &Args) -> Result<()> {
    let mut settings = settings(&args.client)?;
    tui::check_terminal()?;
    let server = DemoServer::new()?;
    server.introduce(&mut settings)?;
    let director = Director::new(server, settings.general.strict, args.chapter.unwrap_or(0), args.paused, args.repeat)?;
    let (presentation, directions) = tui::Presentation::new(director.slide());
    let (closing, closed) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let presentation = &presentation;
        scope.spawn(move || director.run(presentation, &directions, &closed));
        let outcome = session::run_screen(&args.client, settings, Some(presentation));
        drop(closing);
        outcome
    })
}
