//! Getting known to the server over one path, and staying so: registration, authorisation, and
//! affiliation (TS 24.379 clauses 7.2 and 9.2.1), with a watch on whether the path still works.

use std::{sync::Arc, time::Duration};

use thiserror::Error;

use crate::{
    net::PathError,
    protocol::{
        Moment,
        on_network::{
            context::{Context, Route},
            requests,
        },
        sip::{DialogId, Failure, Outcome, Parties, RequestId},
        time::Timers,
    },
    wire::{
        sip::{Draft, FOR_EVER, Message, Method, Status, Uri, Warning},
        xml::{Affiliations, Info, PocSettings, Xml},
    },
};

/// For each step. Another path may do better.
pub(super) const STEP_PATIENCE: Duration = Duration::from_secs(4);

/// Whatever is granted, nothing is refreshed more often than the one, or less often than the other.
const REFRESHES: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(3600));

/// After a step that we can do without has been refused.
const AFTER_REFUSAL: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr)]
pub(super) enum Step {
    #[strum(serialize = "register")]
    Register,
    #[strum(serialize = "authorise")]
    Authorise,
    #[strum(serialize = "subscribe")]
    Watch,
    #[strum(serialize = "affiliate")]
    Affiliate,
    /// Not a step of getting known, but due like them.
    #[strum(serialize = "keep-alive")]
    Probe,
}

impl Step {
    fn next(self) -> Option<Self> {
        match self {
            Self::Register => Some(Self::Authorise),
            Self::Authorise => Some(Self::Watch),
            Self::Watch => Some(Self::Affiliate),
            Self::Affiliate | Self::Probe => None,
        }
    }
}

/// The entity tags of what we have published (RFC 3903). They outlive any one path.
#[derive(Debug, Default)]
pub(super) struct Tags {
    settings: Option<String>,
    affiliations: Option<String>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Milestone {
    Registered,
    /// We are authorised by a server that knew nothing of us.
    Afresh,
    Ready,
}

/// Why a path is of no more use.
#[derive(Debug, Clone, PartialEq, Error)]
pub(super) enum Fault {
    #[error(transparent)]
    Path(#[from] PathError),
    #[error("{0}")]
    Request(Failure),
    #[error("the server has not answered in time")]
    TooSlow,
    #[error("the server has forgotten us")]
    Forgotten,
    #[error("the server has let another client take our name; give one of the two another with --user")]
    Displaced,
    #[error("{0} is gone")]
    InterfaceGone(String),
}

impl Fault {
    /// Whether trying again at once would only get the same answer.
    pub fn is_a_refusal(&self) -> bool {
        let is_final = |status: Status| status.code() < 500 && status != Status::TIMEOUT;
        matches!(self, Self::Request(failure) if failure.status().is_some_and(is_final)) || *self == Self::Displaced
    }
}

pub(super) struct Registration {
    route: Arc<Route>,
    /// All REGISTERs bear one Call-ID.
    series: DialogId,
    subscription: Option<DialogId>,
    /// The step that the first round has come to; `None` once it is over.
    stage: Option<Step>,
    pending: Vec<(RequestId, Step)>,
    timers: Timers<Step>,
    /// In seconds.
    expires: u32,
    heard: Moment,
    is_registered: bool,
}

impl Registration {
    pub fn start(cx: &mut Context, route: Arc<Route>, tags: &Tags) -> Self {
        let parties = Parties { target: cx.names.domain.clone(), ..requests::parties_about_us(cx, &route) };
        let mut registration = Self {
            series: cx.agent.open(parties),
            route,
            subscription: None,
            stage: None,
            pending: Vec::new(),
            timers: Timers::new(),
            expires: cx.settings.server.expires.as_secs() as u32,
            heard: cx.now.moment,
            is_registered: false,
        };
        registration.start_over(cx, tags);
        registration
    }

    /// Takes every step again, which makes this the path that the server uses.
    pub fn start_over(&mut self, cx: &mut Context, tags: &Tags) {
        if let Some(subscription) = self.subscription.take() {
            cx.agent.close(subscription);
        }
        self.pending.clear();
        self.timers.keep_only(&[]);
        self.heard = cx.now.moment;
        self.stage = Some(Step::Register);
        self.take(cx, Step::Register, tags);
    }

    pub fn start_over_if_watching(&mut self, cx: &mut Context, tags: &Tags) {
        if self.subscription.is_some() {
            self.start_over(cx, tags);
        }
    }

    pub fn route(&self) -> &Arc<Route> {
        &self.route
    }

    fn take(&mut self, cx: &mut Context, step: Step, tags: &Tags) {
        let about_us = requests::parties_about_us(cx, &self.route);
        let request = match step {
            Step::Register => {
                let contact = format!("{};expires={}", about_us.contact, self.expires);
                let draft = Draft::default().header("Contact", contact).header("Expires", self.expires);
                cx.agent.request(self.series, Method::Register, draft)
            }
            Step::Authorise => cx.agent.request_alone(about_us, Method::Publish, settings(cx, tags, FOR_EVER)),
            Step::Affiliate => {
                let draft = affiliations(cx, tags);
                cx.agent.request_alone(about_us, Method::Publish, draft)
            }
            Step::Watch => {
                let subscription = *self.subscription.get_or_insert_with(|| cx.agent.open(about_us));
                cx.agent.request(subscription, Method::Subscribe, subscribe(cx, self.expires))
            }
            Step::Probe => cx.agent.request_alone(
                requests::parties(cx, &self.route, &cx.names.psi),
                Method::Options,
                requests::to_service(),
            ),
        };
        // Once ready, it is for the probes to say that the path is dead.
        if self.stage.is_some() || step == Step::Probe {
            cx.agent.wait_only(request, STEP_PATIENCE);
        }
        self.pending.push((request, step));
    }

    pub fn awaits(&self, request: RequestId) -> bool {
        self.pending.iter().any(|(pending, _)| *pending == request)
    }

    pub fn on_answer(
        &mut self,
        cx: &mut Context,
        request: RequestId,
        outcome: &Outcome,
        tags: &mut Tags,
    ) -> Result<Option<Milestone>, Fault> {
        let Some((_, step)) = self.pending.extract_if(.., |(pending, _)| *pending == request).next() else {
            return Ok(None);
        };
        if step == Step::Probe {
            return self.on_probe_answer(cx, outcome).map(|()| None);
        }
        let milestone = match outcome {
            Ok(response) => self.on_success(cx, step, response, tags),
            Err(failure) if self.learn_from(cx, step, failure, tags)? => {
                self.take(cx, step, tags);
                return Ok(None);
            }
            Err(failure) => {
                if self.stage.is_some() {
                    let step: &str = step.into();
                    cx.warn(format_args!("could not {step}: {failure}"));
                }
                self.timers.start(step, cx.after(AFTER_REFUSAL));
                None
            }
        };
        if self.stage != Some(step) {
            return Ok(None);
        }
        self.stage = step.next();
        self.hear(cx);
        let Some(next) = self.stage else { return Ok(Some(Milestone::Ready)) };
        self.take(cx, next, tags);
        Ok(milestone)
    }

    fn on_success(&mut self, cx: &Context, step: Step, response: &Message, tags: &mut Tags) -> Option<Milestone> {
        let ours = requests::contact_uri(cx, &self.route);
        let our_binding = response.addresses("Contact").into_iter().find(|contact| contact.uri.is_same_as(&ours));
        let asked = if matches!(step, Step::Register | Step::Watch) { self.expires } else { FOR_EVER };
        let granted = our_binding.and_then(|it| it.expires).or(response.seconds("Expires")).unwrap_or(asked);
        let refresh = (Duration::from_secs(granted.into()) / 2).clamp(REFRESHES.0, REFRESHES.1);
        self.timers.start(step, cx.after(refresh));
        match step {
            Step::Register => {
                self.is_registered = true;
                Some(Milestone::Registered)
            }
            Step::Authorise => {
                let earlier = std::mem::replace(&mut tags.settings, response.header("SIP-ETag"));
                earlier.is_none().then_some(Milestone::Afresh)
            }
            Step::Affiliate => {
                tags.affiliations = response.header("SIP-ETag");
                None
            }
            Step::Watch | Step::Probe => None,
        }
    }

    /// Returns whether the step is worth taking again at once, or else can be done without.
    fn learn_from(&mut self, cx: &mut Context, step: Step, failure: &Failure, tags: &mut Tags) -> Result<bool, Fault> {
        let fault = || Err(Fault::Request(failure.clone()));
        let Failure::Refused(response) = failure else { return fault() };
        let least = response.seconds("Min-Expires").filter(|&least| least > self.expires);
        match (step, response.status().unwrap_or(Status::SERVER_ERROR)) {
            (Step::Register | Step::Watch, Status::TOO_BRIEF) if least.is_some() => {
                self.expires = least.unwrap_or(self.expires);
                Ok(true)
            }
            (Step::Register, _) => fault(),
            (Step::Authorise, Status::STALE_TAG) if tags.settings.is_some() => {
                *tags = Tags::default();
                if self.stage.is_some() { Ok(true) } else { Err(Fault::Forgotten) }
            }
            (Step::Affiliate, Status::STALE_TAG) => Ok(tags.affiliations.take().is_some()),
            (_, Status::UNAUTHORIZED | Status::PROXY_CHALLENGE) | (Step::Authorise, Status::FORBIDDEN) => fault(),
            (_, status) if is_from_a_lone_proxy(status) => fault(),
            (Step::Watch, status) => {
                if let Some(subscription) = self.subscription.take() {
                    cx.agent.close(subscription);
                }
                Ok(status == Status::NO_SUCH_DIALOG && self.stage.is_none())
            }
            _ => Ok(false),
        }
    }

    fn on_probe_answer(&mut self, cx: &Context, outcome: &Outcome) -> Result<(), Fault> {
        match outcome {
            Ok(response) | Err(Failure::Refused(response)) if response.warns_of(Warning::USER_UNKNOWN) => {
                return Err(Fault::Forgotten);
            }
            Ok(_) => self.hear(cx),
            Err(failure) if failure.status().is_some_and(|status| !is_from_a_lone_proxy(status)) => self.hear(cx),
            Err(_) => {}
        }
        Ok(())
    }

    /// The server itself has said something by this path.
    pub fn hear(&mut self, cx: &Context) {
        self.heard = cx.now.moment;
        if self.stage.is_none() {
            self.timers.start(Step::Probe, cx.after(cx.settings.server.keep_alive));
        }
    }

    pub fn is_watching(&self, dialog: DialogId) -> bool {
        self.subscription == Some(dialog)
    }

    /// The server has ended the subscription.
    pub fn watch_again(&mut self, cx: &mut Context) {
        if let Some(subscription) = self.subscription.take() {
            cx.agent.close(subscription);
        }
        self.timers.start(Step::Watch, cx.after(STEP_PATIENCE));
    }

    pub fn advance(&mut self, cx: &mut Context, tags: &Tags) -> Result<(), Fault> {
        let keep_alive = cx.settings.server.keep_alive;
        while let Some(step) = self.timers.take_expired(cx.now.moment) {
            if step == Step::Probe {
                // After sleep, the silence is our own.
                if !self.pending.iter().any(|(_, pending)| *pending == Step::Probe)
                    && cx.now.moment.since(self.heard) > keep_alive * 4
                {
                    self.heard = Moment(cx.now.moment.0 - keep_alive);
                }
                if cx.now.moment.since(self.heard) >= keep_alive * 3 {
                    return Err(PathError::Silent(keep_alive * 3).into());
                }
                self.timers.start(Step::Probe, cx.after(keep_alive / 2));
            }
            self.take(cx, step, tags);
        }
        Ok(())
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.timers.deadline()
    }

    pub fn timers(&self) -> Vec<(&'static str, Moment)> {
        self.timers.list()
    }

    /// Removes a Contact of ours, on this path or on one that has died. Never `*`, which would remove them all.
    pub fn deregister(&self, cx: &mut Context, contact: &Uri) {
        let draft = Draft::default().header("Contact", format_args!("<{contact}>;expires=0")).header("Expires", 0);
        cx.agent.request(self.series, Method::Register, draft);
    }

    /// Withdraws our authorisation, and with it the affiliations. A server behind a proxy sees no REGISTER.
    pub fn withdraw(&self, cx: &mut Context, tags: &mut Tags) {
        if tags.settings.is_some() {
            cx.agent.request_alone(requests::parties_about_us(cx, &self.route), Method::Publish, settings(cx, tags, 0));
        }
        *tags = Tags::default();
    }

    /// Returns its Contact, if that has been registered.
    pub fn close(&self, cx: &mut Context) -> Option<Uri> {
        for dialog in self.subscription.into_iter().chain([self.series]) {
            cx.agent.close(dialog);
        }
        self.is_registered.then(|| requests::contact_uri(cx, &self.route))
    }
}

/// Whether it is what a proxy says when the server behind it is gone.
fn is_from_a_lone_proxy(status: Status) -> bool {
    matches!(status, Status::TIMEOUT | Status::OVERLOADED | Status::GATEWAY_TIMEOUT)
}

fn publication(event: &str, expires: u32, tag: Option<&String>) -> Draft {
    requests::to_service().header("Event", event).header("Expires", expires).header_if_any("SIP-If-Match", tag)
}

fn about_us(cx: &Context) -> Info {
    Info { request_uri: Some(cx.me.to_string()), ..Info::default() }
}

fn settings(cx: &Context, tags: &Tags, expires: u32) -> Draft {
    let client_id = cx.names.client_id.clone();
    let token = cx.settings.server.token.as_ref().map_or(cx.me.as_str(), |token| token.reveal());
    let info = Info { access_token: Some(token.into()), client_id: Some(client_id.clone()), ..about_us(cx) };
    let settings = PocSettings { client_id, answers_by_itself: !cx.settings.call.acknowledge };
    publication("poc-settings", expires, tags.settings.as_ref()).part(info.part()).part(settings.part())
}

fn affiliations(cx: &mut Context, tags: &Tags) -> Draft {
    let wanted = Affiliations {
        user: cx.me.to_string(),
        client_id: cx.names.client_id.clone(),
        groups: cx.settings.groups.iter().map(|group| group.id.clone()).collect(),
        are_granted: false,
        publication: Some(format!("p-{:08x}", cx.random.u32(..))),
    };
    publication("presence", FOR_EVER, tags.affiliations.as_ref()).part(about_us(cx).part()).part(wanted.part())
}

fn subscribe(cx: &Context, expires: u32) -> Draft {
    let head = requests::to_service().header("Event", "presence").header("Accept", Affiliations::KIND);
    head.header("Expires", expires).part(about_us(cx).part())
}
