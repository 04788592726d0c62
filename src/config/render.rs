//! Settings written out as TOML.

use std::{
    collections::BTreeMap,
    fmt::{Display, Write},
};

use toml::Value;

use super::{Settings, document::FORMAT};
use crate::wire::UserId;

const ABOUT_GROUPS: &str = "The groups to follow, as NAME or NAME=ADDRESS. The first is selected.";
const ABOUT_CONTACTS: &str = "Addresses for private calls to users not yet heard, such as bob = \"192.0.2.7\".";
const ABOUT_PRIORITIES: &str = "The highest floor priority honoured for each user, such as bob = 3.";

/// The settings in force, as a file that loads back to the same values.
pub(crate) fn to_toml(settings: &Settings) -> String {
    Page { text: String::new(), is_sample: false }.with(settings)
}

/// Every key at its default, explained and commented out, so that a preset still applies.
pub(crate) fn sample() -> String {
    let heading = "# talkaround settings. Each is shown at its default; remove the # to change it.\n";
    Page { text: heading.into(), is_sample: true }.with(&Settings::default())
}

struct Page {
    text: String,
    is_sample: bool,
}

impl Page {
    fn with(mut self, settings: &Settings) -> String {
        self.line(format_args!("format = {FORMAT}"));
        let groups = settings.groups.iter().map(|group| group.to_string().into()).collect();
        self.key("groups", ABOUT_GROUPS, &Value::Array(groups));
        let mut section = "";
        for row in settings.rows() {
            if row.section != section {
                section = row.section;
                self.line(format_args!("\n[{section}]"));
                if section == "departures" {
                    self.remark("Each is true or false. Left empty, it is on unless strict is.");
                }
            }
            self.key(row.name, row.about, &literal(row.value));
        }
        self.table("contacts", ABOUT_CONTACTS, &settings.contacts);
        self.table("user_priorities", ABOUT_PRIORITIES, &settings.user_priorities);
        self.text
    }

    fn line(&mut self, line: impl Display) {
        let _ = writeln!(self.text, "{line}");
    }

    fn remark(&mut self, remark: &str) {
        if self.is_sample {
            self.line(format_args!("# {remark}"));
        }
    }

    fn key(&mut self, name: &str, about: &str, value: &Value) {
        if self.is_sample {
            self.line(format_args!("\n# {}\n#{name} = {value}", about.trim()));
        } else {
            self.line(format_args!("{name} = {value}"));
        }
    }

    fn table(&mut self, name: &str, about: &str, entries: &BTreeMap<UserId, impl Display>) {
        self.line(format_args!("\n[{name}]"));
        self.remark(about);
        for (user, value) in entries {
            let key = user.short().replace('\\', "\\\\").replace('"', "\\\"");
            self.line(format_args!("\"{key}\" = {}", literal(value.to_string())));
        }
    }
}

/// A number or a flag is written bare, and anything else as a string.
fn literal(text: String) -> Value {
    let number = text.parse::<i64>().ok().filter(|number| number.to_string() == text);
    number.map(Value::Integer).or(text.parse().ok().map(Value::Boolean)).unwrap_or(Value::String(text))
}
