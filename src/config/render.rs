//! Settings written out as TOML.

use std::fmt::Write;

use toml::Value;

use super::{Settings, document::FORMAT};

impl Settings {
    /// The settings in force, as a file that loads back to the same values.
    pub(crate) fn to_toml(&self) -> String {
        self.render(false)
    }

    /// Every key at its default, explained and commented out, so that a preset still applies.
    pub(crate) fn sample() -> String {
        let heading = "# talkaround settings. Each is shown at its default; remove the # to change it.\n";
        format!("{heading}{}", Self::default().render(true))
    }

    fn render(&self, as_sample: bool) -> String {
        let mut out = format!("format = {FORMAT}\n");
        let line = |out: &mut String, about: &str, name: &str, value: Value| {
            let _ = match as_sample {
                true => writeln!(out, "\n# {}\n#{name} = {value}", about.trim()),
                false => writeln!(out, "{name} = {value}"),
            };
        };
        let groups = self.groups.iter().map(|group| group.to_string().into()).collect();
        line(
            &mut out,
            "The groups to follow, as NAME or NAME=ADDRESS. The first is selected.",
            "groups",
            Value::Array(groups),
        );
        let mut section = "";
        for row in self.rows() {
            if std::mem::replace(&mut section, row.section) != section {
                let _ = writeln!(out, "\n[{section}]");
                if as_sample && section == "departures" {
                    out += "# Each is true or false. Left empty, it is on unless strict is.\n";
                }
            }
            line(&mut out, row.about, row.name, literal(row.value));
        }
        let contacts = self.contacts.iter().map(|(user, address)| (user, address.to_string())).collect();
        let priorities = self.user_priorities.iter().map(|(user, priority)| (user, priority.to_string())).collect();
        let tables: [(_, _, Vec<_>); 2] = [
            ("contacts", "Addresses for private calls to users not yet heard, such as bob = \"192.0.2.7\".", contacts),
            ("user_priorities", "The highest floor priority honoured for each user, such as bob = 3.", priorities),
        ];
        for (table, about, entries) in tables {
            let _ = writeln!(out, "\n[{table}]");
            if as_sample {
                let _ = writeln!(out, "# {about}");
            }
            for (user, value) in entries {
                let _ = writeln!(
                    out,
                    "\"{}\" = {}",
                    user.short().replace('\\', "\\\\").replace('"', "\\\""),
                    literal(value)
                );
            }
        }
        out
    }
}

fn literal(text: String) -> Value {
    let number = text.parse::<i64>().ok().filter(|number| number.to_string() == text);
    number.map(Value::Integer).or(text.parse().ok().map(Value::Boolean)).unwrap_or(Value::String(text))
}
