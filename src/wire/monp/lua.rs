//! The Wireshark dissector, with tables made from the declarations of the messages.

use std::fmt::Write;

use super::{CallType, CommencementMode, IeiBase, Message, PORT, RejectReason, extension, optional::Optional};
use crate::wire::{CallId, GroupId, UserId, UtcSeconds};

const TEMPLATE: &str = include_str!("../../../assets/monp.lua");

/// How a mandatory IE is laid out.
pub(super) enum Form {
    Number {
        octets: usize,
    },
    /// One octet, with the name of each value.
    Coded(&'static [(u8, &'static str)]),
    Text,
}

pub(super) trait HasForm {
    const FORM: Form;
}

macro_rules! forms {
    ($($($type:ty),* => $form:expr;)*) => {$($(
        impl HasForm for $type {
            const FORM: Form = $form;
        }
    )*)*};
}

forms! {
    u16, CallId => Form::Number { octets: 2 };
    UtcSeconds => Form::Number { octets: 5 };
    String, UserId, GroupId => Form::Text;
    CallType, CommencementMode, RejectReason => Form::Coded(Self::VALUES);
}

pub(super) struct Layout {
    pub mandatory: &'static [(&'static str, Form)],
    pub optional: &'static [(&'static str, Optional)],
}

fn mandatory_entry(name: &str, form: &Form) -> String {
    match form {
        Form::Number { octets } => format!("{{ name = {name:?}, size = {octets} }}"),
        Form::Text => format!("{{ name = {name:?} }}"),
        Form::Coded(values) => {
            let values: Vec<_> = values.iter().map(|(code, name)| format!("[{code}] = {name:?}")).collect();
            format!("{{ name = {name:?}, size = 1, values = {{ {} }} }}", values.join(", "))
        }
    }
}

fn optional_entry(name: &str, ie: Optional, base: IeiBase) -> String {
    let flags = format!("has_value = {}, is_decimal = {}", ie.has_value(), base == IeiBase::Decimal);
    format!("[{:#04x}] = {{ name = {name:?}, {flags} }}", ie.iei(base))
}

fn list(entries: impl Iterator<Item = String>) -> String {
    let lines: String = entries.flat_map(|entry| ["\n            ".into(), entry, ",".into()]).collect();
    if lines.is_empty() { "{}".into() } else { format!("{{{lines}\n        }}") }
}

pub(crate) fn dissector() -> String {
    let mut tables = format!("local PORT = {PORT}\nlocal OUR_IEI = {:#04x}\nlocal MESSAGES = {{\n", extension::IEI);
    for (code, name, Layout { mandatory, optional }) in Message::LAYOUTS {
        let mandatory = list(mandatory.iter().map(|(name, form)| mandatory_entry(name, form)));
        let in_both_bases = |&(name, ie)| [IeiBase::Hex, IeiBase::Decimal].map(|base| optional_entry(name, ie, base));
        let optional = list(optional.iter().flat_map(in_both_bases));
        let _ = writeln!(tables, "    [{code}] = {{\n        name = {name:?},");
        let _ = writeln!(tables, "        mandatory = {mandatory},\n        optional = {optional},\n    }},");
    }
    TEMPLATE.replace("--[[TABLES]]", &(tables + "}"))
}
