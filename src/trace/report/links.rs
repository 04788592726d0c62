//! Each direction between each two people: how much of each press arrived, and when nothing did.

use std::collections::BTreeMap;

use super::{
    Member, Period, Report, Who,
    alignment::Census,
    attention::Attention,
    entry::Field,
    measures::percentile,
    outages::{Evidence, Outage},
    presses::{Press, Receipt},
};

/// How speech fared, by the share of its packets that arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Grade {
    NotMeasured,
    Good,
    Poor,
    Failed,
}

impl Grade {
    pub const ALL: [Self; 4] = [Self::NotMeasured, Self::Good, Self::Poor, Self::Failed];

    pub fn of(share: Option<f64>) -> Self {
        match share {
            None => Self::NotMeasured,
            Some(0.9..) => Self::Good,
            Some(0.5..) => Self::Poor,
            Some(_) => Self::Failed,
        }
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::NotMeasured => "not measured",
            Self::Good => "90% or more arrived",
            Self::Poor => "50% to 90%",
            Self::Failed => "under half, or an outage",
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub period: Period,
    pub share: f64,
    /// In packets.
    pub size: f64,
}

/// `None` if there are none.
pub(super) fn delivery<'a>(samples: impl IntoIterator<Item = &'a Sample>) -> Option<f64> {
    let add = |(arrived, sent), sample: &Sample| (arrived + sample.share * sample.size, sent + sample.size);
    let (arrived, sent) = samples.into_iter().fold((0.0, 0.0), add);
    (sent > 0.0).then(|| arrived / sent)
}

#[derive(Debug)]
pub(super) struct Link {
    pub from: Who,
    /// `None` for a beacon's way there and back, where the walker's is the only log.
    pub to: Option<Who>,
    /// In order of time, as the outages are.
    pub samples: Vec<Sample>,
    pub outages: Vec<Outage>,
    /// Otherwise the talker's own log is missing, and a press that nobody heard leaves no trace.
    pub is_complete: bool,
    /// How many packets came only because the talker sent them again.
    repaired: f64,
    /// How long before and after it a press speaks for the link.
    reach_ms: f64,
}

impl Link {
    pub fn unmeasured(from: Who) -> Self {
        Self {
            from,
            to: None,
            samples: Vec::new(),
            outages: Vec::new(),
            is_complete: false,
            repaired: 0.0,
            reach_ms: 0.0,
        }
    }

    pub fn samples_in(&self, period: Period) -> &[Sample] {
        let later = &self.samples[self.samples.partition_point(|it| it.period.middle() < period.from)..];
        &later[..later.partition_point(|it| it.period.middle() < period.to)]
    }

    pub fn outages_in(&self, period: Period) -> &[Outage] {
        let later = &self.outages[self.outages.partition_point(|it| it.period.to < period.from)..];
        &later[..later.partition_point(|it| it.period.from < period.to)]
    }

    /// The share that arrived in a short period, going by the nearest press if none was made in it.
    pub fn share_in(&self, period: Period) -> Option<f64> {
        let dead_ms: f64 = self.outages_in(period).iter().map(|outage| outage.period.overlap(period)).sum();
        if dead_ms >= period.length() / 2.0 {
            return Some(0.0);
        }
        let after = self.samples.partition_point(|it| it.period.middle() < period.middle());
        let either_side = self.samples[after.saturating_sub(1)..].iter().take(2);
        let nearest = || either_side.max_by(|a, b| a.period.overlap(period).total_cmp(&b.period.overlap(period)));
        delivery(self.samples_in(period))
            .or_else(|| delivery(nearest().filter(|it| it.period.overlap(period) > -self.reach_ms)))
    }

    pub fn delivery_after_repair(&self) -> Option<f64> {
        let sent: f64 = self.samples.iter().map(|sample| sample.size).sum();
        delivery(&self.samples).map(|share| share + self.repaired / sent)
    }

    pub fn dead_ms(&self) -> f64 {
        self.outages.iter().map(|outage| outage.period.length()).sum()
    }

    pub fn has_failed(&self) -> bool {
        !self.outages.is_empty() || self.samples.iter().any(|sample| Grade::of(Some(sample.share)) == Grade::Failed)
    }

    pub fn title(&self, report: &Report) -> String {
        match self.to {
            Some(to) => format!("{} → {}", report.name(self.from), report.name(to)),
            None if self.samples.is_empty() => report.name(self.from).to_string(),
            None => format!("{} → parrot and back", report.name(self.from)),
        }
    }
}

/// What is gathered of one direction.
#[derive(Default)]
struct Draft<'a> {
    presses: Vec<(&'a Press, &'a Receipt)>,
    samples: Vec<Sample>,
    evidence: Evidence,
    is_complete: bool,
}

impl Draft<'_> {
    /// After the signalling. A press that was missed only for want of the call's announcement says nothing of the link.
    fn add_presses(&mut self) {
        self.evidence.sort_arrivals();
        self.is_complete |= self.presses.iter().any(|(press, _)| press.is_talkers_own);
        self.presses.retain(|(press, receipt)| receipt.was_in_call || !self.evidence.has_arrival_near(press.period));
        for (press, receipt) in &self.presses {
            self.samples.push(Sample { period: press.period, share: receipt.share, size: press.size() });
            self.evidence.add_press(press, receipt);
        }
    }

    fn finish(mut self, from: Who, to: Option<Who>) -> Link {
        let unseen = self.evidence.place_unseen_bursts();
        self.samples.extend(unseen.into_iter().map(|(period, size)| Sample { period, share: 0.0, size }));
        self.samples.sort_by(|a, b| a.period.middle().total_cmp(&b.period.middle()));
        let spacings: Vec<_> = self.samples.windows(2).map(|pair| pair[1].period.from - pair[0].period.to).collect();
        let reach_ms = percentile(&spacings, 50).unwrap_or_default().clamp(1500.0, 20_000.0);
        let repairs = self.presses.iter().map(|(press, it)| (it.share_after_repair - it.share) * press.size());
        Link {
            repaired: repairs.sum(),
            from,
            to,
            reach_ms,
            samples: self.samples,
            outages: self.evidence.outages(),
            is_complete: self.is_complete,
        }
    }
}

pub(super) fn find(report: &Report) -> Vec<Link> {
    let mut drafts = BTreeMap::<(Who, Who), Draft<'_>>::new();
    for press in &report.presses {
        for receipt in &press.receipts {
            drafts.entry((press.by, receipt.listener)).or_default().presses.push((press, receipt));
        }
    }
    let are_together = |one: &Member, other: &Member| {
        let shares_a_group =
            one.source.groups.iter().flatten().any(|group| other.source.groups.iter().flatten().any(|it| it == group));
        one.is_a_client()
            && other.is_a_client()
            && one.who != other.who
            && shares_a_group
            && one.period().overlap(other.period()) > 0.0
    };
    for talker in &report.members {
        for listener in report.members.iter().filter(|listener| are_together(talker, listener)) {
            drafts.entry((talker.who, listener.who)).or_default().is_complete = true;
        }
    }

    let census = Census::of(report.members.iter().map(|member| &member.source));
    let attention: Vec<_> = report.members.iter().map(Attention::of).collect();
    let mut links = Vec::new();
    for ((from, to), mut draft) in drafts {
        for (listener, attention) in report.members.iter().zip(&attention).filter(|(member, _)| member.who == to) {
            draft.evidence.add_signalling(report, from, listener, attention, &census);
        }
        draft.add_presses();
        links.push(draft.finish(from, Some(to)));
    }
    for member in &report.members {
        if !links.iter().any(|link| link.from == member.who && !link.samples.is_empty()) {
            links.extend(round_trips(report, member));
        }
    }
    let worth =
        |link: &Link| (link.samples.is_empty() && link.outages.is_empty(), delivery(&link.samples).unwrap_or(1.0));
    links.sort_by(|a, b| {
        worth(a).0.cmp(&worth(b).0).then(b.dead_ms().total_cmp(&a.dead_ms())).then(worth(a).1.total_cmp(&worth(b).1))
    });
    links
}

/// A walker's own log shows which beacons were answered, though not which way the others failed.
fn round_trips(report: &Report, member: &Member) -> Option<Link> {
    /// A result is known by then.
    const WAIT_MS: f64 = 4000.0;
    let beacons: Vec<_> = report.presses.iter().filter(|press| press.by == member.who && press.is_beacon).collect();
    let mut draft = Draft { is_complete: true, ..Draft::default() };
    for (at, entry) in member.entries_of("beacon") {
        let percents = [Field::OutPercent, Field::BackPercent].map(|field| entry.number(field).unwrap_or(100.0));
        let share = match entry.text(Field::State) {
            "answered" => (percents[0].min(percents[1]) / 100.0).clamp(0.0, 1.0),
            "lost" | "one-way" => 0.0,
            _ => continue,
        };
        let sent = beacons[..beacons.partition_point(|press| press.period.to <= at)].last();
        let sent = sent.filter(|press| at - press.period.to < WAIT_MS && entry.value(Field::Reason).is_none());
        let period = sent.map_or(Period::at(at), |press| press.period);
        draft.samples.push(Sample { period, share, size: 1.0 });
        draft.evidence.add_round_trip(period, share > 0.0);
    }
    // With no answer at all, there may have been no parrot.
    draft.samples.iter().any(|sample| sample.share > 0.0).then(|| draft.finish(member.who, None))
}
