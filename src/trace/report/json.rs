//! The results as one JSON object. Its field names are a promise. What was not measured is `null`.

use serde_json::{Value, json};

use super::{
    Report,
    links::{Link, delivery},
    measures::{self, Verdict},
    outages::Outage,
    presses::Press,
    reach::Reach,
    utc,
};
use crate::vocabulary::json_line;

pub(super) fn percent(share: f64) -> f64 {
    (share * 1000.0).round() / 10.0
}

impl Report {
    pub fn json(&self) -> String {
        let directions = || self.links.iter().filter(|link| link.to.is_some());
        let mut outages: Vec<_> =
            directions().flat_map(|link| link.outages.iter().map(move |outage| (link, outage))).collect();
        outages.sort_by(|a, b| a.1.period.from.total_cmp(&b.1.period.from));
        let measures = measures::of(self).map(|measure| {
            let result = match measure.verdict() {
                Verdict::NotMeasured => None,
                verdict => Some(verdict.to_string()),
            };
            let (median, p95) = (measure.percentile(50), measure.percentile(95));
            json!({"name": measure.name, "samples": measure.samples.len(), "unheard": measure.unheard, "median_ms": median,
                "p95_ms": p95, "target_ms": measure.target_ms, "result": result})
        });
        // A day's presses would take far more memory as values than as text.
        let list = |items: &mut dyn Iterator<Item = Value>| {
            format!("[{}]", items.map(|item| json_line(&item)).collect::<Vec<_>>().join(","))
        };
        let members = [
            ("start", json_line(&utc(self.period.from))),
            ("end", json_line(&utc(self.period.to))),
            ("links", list(&mut self.links.iter().map(|link| self.link_as_json(link)))),
            ("outages", list(&mut outages.into_iter().map(|(link, outage)| self.outage_as_json(link, outage)))),
            ("presses", list(&mut self.presses.iter().map(|press| self.press_as_json(press)))),
            ("measures", json_line(&measures)),
            ("warnings", json_line(&self.warnings)),
        ];
        format!("{{{}}}", members.map(|(name, value)| format!("\"{name}\":{value}")).join(","))
    }

    pub(super) fn ends_as_json(&self, link: &Link) -> Value {
        json!({"from": self.name(link.from).full(), "to": link.to.map(|to| self.name(to).full())})
    }

    fn link_as_json(&self, link: &Link) -> Value {
        let reach = Reach::of(self, link);
        let metres = |of: fn(&Reach<'_>) -> Option<f64>| reach.as_ref().and_then(of).map(f64::round);
        let mut object = self.ends_as_json(link);
        object["delivery_percent"] = json!(delivery(&link.samples).map(percent));
        object["after_repair_percent"] = json!(link.delivery_after_repair().map(percent));
        object["complete"] = json!(link.is_complete);
        object["furthest_success_m"] = json!(metres(|reach| reach.furthest_success()));
        object["nearest_failure_m"] = json!(metres(|reach| reach.nearest_failure()));
        object
    }

    pub(super) fn outage_as_json(&self, link: &Link, outage: &Outage) -> Value {
        let reach = Reach::of(self, link);
        let metres = |at| reach.as_ref().and_then(|reach| reach.metres_at(at)).map(f64::round);
        let mut object = self.ends_as_json(link);
        object["start"] = json!(utc(outage.period.from));
        object["end"] = json!(utc(outage.period.to));
        object["last_heard"] = json!(outage.last_heard.map(utc));
        object["next_heard"] = json!(outage.next_heard.map(utc));
        object["start_m"] = json!(metres(outage.period.from));
        object["end_m"] = json!(metres(outage.period.to));
        object
    }

    fn press_as_json(&self, press: &Press) -> Value {
        let names = |have_heard| press.listeners(have_heard).map(|who| self.name(who).full()).collect::<Vec<_>>();
        let shares = press
            .receipts
            .iter()
            .map(|receipt| (self.name(receipt.listener).full().into(), json!(percent(receipt.share))));
        json!({
            "by": self.name(press.by).full(),
            "utc": utc(press.pressed_at()),
            "heard_by": names(true),
            "missed_by": names(false),
            "delivery_percent": Value::Object(shares.collect()),
            "access_ms": press.access.map(|access| access.ms),
            "beacon": press.is_beacon,
        })
    }
}
