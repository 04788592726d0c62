//! REGISTER, PUBLISH and SUBSCRIBE: who is here, and in which groups (TS 24.379 clauses 7.3 and 9.2.2).

use std::{collections::BTreeSet, time::Duration};

use super::Purpose;
use crate::{
    net::Flow,
    protocol::{
        Moment,
        sip::{DialogId, Failure, Incoming, Outcome},
    },
    server::{
        Server, Timer,
        context::Refusal,
        group::Group,
        registrar::{Binding, Contact, Watcher, uri_of},
    },
    vocabulary::{EventKind, RegistrationState},
    wire::{
        GroupId, MAX_ID_OCTETS, UserId,
        sip::{self, Draft, FOR_EVER, Message, Method, Status, Uri, Warning},
        xml::{Affiliations, BodyError, Info, PocSettings, Xml},
    },
};

const MOST_GROUPS_OF_A_USER: usize = 128;
const MOST_GROUPS: usize = 4096;

impl From<BodyError> for Refusal {
    fn from(error: BodyError) -> Self {
        Self::because(Status::BAD_REQUEST, error)
    }
}

fn not_authorised() -> Refusal {
    Refusal::numbered(Status::FORBIDDEN, Warning::NOT_AUTHORISED, "service authorisation failed")
}

impl Server {
    fn identity_in(&self, incoming: &Incoming) -> Result<Uri, Refusal> {
        let identity = self.gate.identity_of(incoming.flow, &incoming.message).and_then(|uri| Uri::parse(&uri.bare()));
        identity.filter(|uri| uri.to_string().len() <= MAX_ID_OCTETS).ok_or_else(not_authorised)
    }

    /// The file's, or else the one in the token if that has the identity's name, or else the identity itself.
    fn id_for(&self, identity: &Uri, token: Option<&str>) -> Result<UserId, Refusal> {
        if !self.cx.lab.admits_users() {
            return self.cx.lab.user_named(&identity.name()).map(|(id, _)| id.clone()).ok_or_else(not_authorised);
        }
        let claimed =
            token.filter(|id| id.contains(':') && id.len() <= MAX_ID_OCTETS && sip::name_of(id) == identity.name());
        let known = self.registrar.user_of(identity).cloned();
        Ok(claimed.map(UserId::verbatim).or(known).unwrap_or_else(|| UserId::verbatim(&identity.to_string())))
    }

    /// Finds or makes the user's binding, and takes this flow for the way to them.
    fn bind(&mut self, identity: Uri, flow: Flow, token: Option<&str>) -> Result<UserId, Refusal> {
        let user = self.id_for(&identity, token)?;
        if let Some(earlier) = self.registrar.user_of(&identity).filter(|earlier| **earlier != user).cloned() {
            self.set_affiliations(&earlier, BTreeSet::new());
            for leg in self.legs.of_user(&earlier) {
                self.end_leg(leg, "its user has another ID now");
            }
            self.timers.stop(&Timer::Binding(earlier.clone()));
            if let Some(binding) = self.registrar.remove(&earlier) {
                self.registrar.insert(user.clone(), binding);
            }
        }
        if self.registrar.get(&user).is_none() {
            if self.registrar.len() >= self.cx.lab.limits.users.into() {
                return Err(
                    Refusal::because(Status::OVERLOADED, "too many users are registered").header("Retry-After", 30)
                );
            }
            self.registrar.insert(user.clone(), Binding::new(identity, flow, self.cx.now));
        }
        self.reach_by(&user, flow);
        Ok(user)
    }

    pub(super) fn reach_by(&mut self, user: &UserId, flow: Flow) {
        let Some(binding) = self.registrar.get_mut(user) else { return };
        let earlier_flow = std::mem::replace(&mut binding.flow, flow);
        binding.unreachable_until = None;
        binding.heard = self.cx.now;
        // What is under way on a path that they have left would hold up all that comes after it.
        if earlier_flow != flow && !self.gate.trusts(earlier_flow) {
            self.cx.agent.fail_flow(earlier_flow);
        }
        self.unsettled.extend(binding.groups.iter().cloned());
        self.schedule_binding(user);
    }

    fn granted_life(&self, asked: Option<u32>) -> Duration {
        let longest = self.cx.lab.limits.expires;
        asked.map_or(longest, |seconds| Duration::from_secs(seconds.into()).min(longest))
    }

    pub(super) fn on_register(&mut self, incoming: &Incoming) -> Result<(), Refusal> {
        let request = &incoming.message;
        let identity = self.identity_in(incoming)?;
        if request.uri("To").is_none_or(|to| to.name() != identity.name()) {
            return Err(Refusal::because(Status::FORBIDDEN, "nobody may register another"));
        }
        let token = Info::of(request).ok().flatten().and_then(|info| info.access_token);
        let mut is_last_gone = request.header("Contact").is_some_and(|contact| contact.trim() == "*");
        for address in request.addresses("Contact") {
            let life = self.granted_life(address.expires.or(request.seconds("Expires")));
            if life.is_zero() {
                let binding = self.registrar.user_of(&identity).cloned().and_then(|user| self.registrar.get_mut(&user));
                is_last_gone =
                    binding.is_some_and(|it| it.remove_contacts(|contact| contact.uri.is_same_as(&address.uri)));
                continue;
            }
            let user = self.bind(identity.clone(), incoming.flow, token.as_deref())?;
            if let Some(binding) = self.registrar.get_mut(&user) {
                binding.add_contact(Contact {
                    uri: address.uri,
                    flow: incoming.flow,
                    expiry: self.cx.now + life,
                    heard: self.cx.now,
                });
            }
            self.schedule_binding(&user);
            is_last_gone = false;
        }
        let user = self.registrar.user_of(&identity).cloned();
        if let Some(user) = user.as_ref().filter(|_| is_last_gone) {
            self.unbind(user, "deregistered");
        }
        let mut answer = Draft::default();
        for contact in user.and_then(|user| self.registrar.get(&user)).iter().flat_map(|binding| &binding.contacts) {
            let seconds = contact.expiry.since(self.cx.now).as_secs();
            answer = answer.header("Contact", format_args!("<{}>;expires={seconds}", contact.uri));
        }
        self.cx.agent.respond(incoming.ticket, Status::OK, answer);
        Ok(())
    }

    pub(super) fn on_publish(&mut self, incoming: &Incoming) -> Result<(), Refusal> {
        let request = &incoming.message;
        let is_about_settings = match request.token("Event").as_deref() {
            Some("poc-settings") => true,
            Some("presence") => false,
            _ => return Err(Refusal::bare(Status::BAD_EVENT).header("Allow-Events", "poc-settings, presence")),
        };
        let is_a_withdrawal = match request.seconds("Expires") {
            Some(0) => true,
            Some(FOR_EVER) => false,
            _ => return Err(Refusal::bare(Status::TOO_BRIEF).header("Min-Expires", FOR_EVER)),
        };
        if let Some(tag) = request.header("SIP-If-Match") {
            let binding = self.sender_of(incoming).ok().and_then(|user| self.registrar.get(&user));
            let ours =
                binding.and_then(|it| if is_about_settings { &it.settings_tag } else { &it.affiliations_tag }.as_ref());
            if ours != Some(&tag) {
                return Err(Refusal::bare(Status::STALE_TAG));
            }
        }
        let tag = format!("{:016x}", self.cx.random.u64(..));
        let answer =
            Draft::default().header("SIP-ETag", &tag).header("Expires", if is_a_withdrawal { 0 } else { FOR_EVER });
        match (is_about_settings, is_a_withdrawal) {
            (true, false) => self.authorise(incoming, tag)?,
            (true, true) => self.unbind(&self.sender_of(incoming)?, "withdrawn"),
            (false, _) => {
                let user = self.sender_of(incoming)?;
                let wanted = if is_a_withdrawal { Some(Affiliations::default()) } else { Affiliations::of(request)? };
                // Before the NOTIFY that it causes.
                self.cx.agent.respond(incoming.ticket, Status::OK, answer.clone());
                self.publish_affiliations(&user, wanted, tag);
            }
        }
        self.cx.agent.respond(incoming.ticket, Status::OK, answer);
        Ok(())
    }

    fn authorise(&mut self, incoming: &Incoming, tag: String) -> Result<(), Refusal> {
        let request = &incoming.message;
        let identity = self.identity_in(incoming)?;
        let info = Info::of(request)?.unwrap_or_default();
        let settings = PocSettings::of(request)?;
        let user = self.bind(identity, incoming.flow, info.access_token.as_deref())?;
        let earlier_client = self.registrar.get(&user).and_then(|binding| binding.client_id.clone());
        if earlier_client.is_some() && info.client_id.is_some() && earlier_client != info.client_id {
            self.displace(&user);
        }
        let Some(binding) = self.registrar.get_mut(&user) else { return Err(not_authorised()) };
        binding.client_id = info.client_id.or(binding.client_id.take());
        binding.answers_by_itself = settings.map_or(binding.answers_by_itself, |settings| settings.answers_by_itself);
        if binding.settings_tag.replace(tag).is_none() {
            self.cx.emit(EventKind::Registration { user, state: RegistrationState::Registered, reason: None });
        }
        Ok(())
    }

    /// The user has another client now, which knows nothing of what the last was told.
    fn displace(&mut self, user: &UserId) {
        self.end_subscription(user, "rejected");
        for leg in self.legs.of_user(user) {
            self.end_leg(leg, "another client has taken your name");
        }
        self.set_affiliations(user, BTreeSet::new());
        if let Some(binding) = self.registrar.get_mut(user) {
            let flow = binding.flow;
            binding.remove_contacts(|contact| contact.flow != flow);
            binding.settings_tag = None;
        }
    }

    fn unbind(&mut self, user: &UserId, reason: &str) {
        for leg in self.legs.of_user(user) {
            self.end_leg(leg, "you are no longer registered");
        }
        if let Some(watcher) = self.registrar.get_mut(user).and_then(|binding| binding.watcher.take()) {
            self.cx.agent.close(watcher.dialog);
        }
        self.set_affiliations(user, BTreeSet::new());
        self.registrar.remove(user);
        self.timers.stop(&Timer::Binding(user.clone()));
        self.cx.emit(EventKind::Registration {
            user: user.clone(),
            state: RegistrationState::Ended,
            reason: Some(reason.into()),
        });
    }

    // Affiliation.

    /// The group, made if need be, provided that it exists and the user belongs to it.
    pub(super) fn group_for(&mut self, user: &UserId, id: &GroupId) -> Result<&mut Group, Refusal> {
        let rules =
            self.cx.lab.group(id).ok_or_else(|| Refusal::because(Status::NOT_FOUND, "there is no such group"))?;
        if !rules.admits(user) {
            return Err(Refusal::because(Status::FORBIDDEN, "you are not a member of the group"));
        }
        let has_too_many = self
            .registrar
            .get(user)
            .is_some_and(|it| it.groups.len() >= MOST_GROUPS_OF_A_USER && !it.groups.contains(id));
        if has_too_many || (self.groups.len() >= MOST_GROUPS && !self.groups.contains_key(id)) {
            return Err(Refusal::because(Status::OVERLOADED, "there are too many groups"));
        }
        self.unsettled.insert(id.clone());
        Ok(self.groups.entry(id.clone()).or_insert_with(|| Group::new(id.clone(), rules, &mut self.cx.random)))
    }

    /// `None` only refreshes them.
    fn publish_affiliations(&mut self, user: &UserId, wanted: Option<Affiliations>, tag: String) {
        let Some(binding) = self.registrar.get_mut(user) else { return };
        binding.affiliations_tag = Some(tag);
        if let Some(wanted) = wanted {
            binding.publication = wanted.publication;
            self.set_affiliations(user, wanted.groups.into_iter().collect());
            self.notify(user);
        }
    }

    fn set_affiliations(&mut self, user: &UserId, wanted: BTreeSet<GroupId>) {
        let present = self.registrar.get(user).map(|binding| binding.groups.clone()).unwrap_or_default();
        for id in present.difference(&wanted) {
            self.unseat_user(id, user, "you are no longer affiliated");
            if let Some((group, binding)) = self.groups.get_mut(id).zip(self.registrar.get_mut(user)) {
                group.deaffiliate(user);
                binding.groups.remove(id);
            }
            self.unsettled.insert(id.clone());
            self.cx.emit(EventKind::Affiliation { group: id.clone(), user: user.clone(), affiliated: false });
        }
        for id in wanted.difference(&present) {
            let _ = self.add_affiliation(user, id);
        }
    }

    /// Returns whether it is new.
    fn add_affiliation(&mut self, user: &UserId, id: &GroupId) -> Result<bool, Refusal> {
        self.group_for(user, id)?.affiliate(user);
        let is_new = self.registrar.get_mut(user).is_some_and(|binding| binding.groups.insert(id.clone()));
        if is_new {
            self.cx.emit(EventKind::Affiliation { group: id.clone(), user: user.clone(), affiliated: true });
        }
        Ok(is_new)
    }

    /// Joining a chat group, raising and alerting all affiliate.
    pub(super) fn affiliate_implicitly(&mut self, user: &UserId, id: &GroupId) -> Result<(), Refusal> {
        if self.add_affiliation(user, id)? {
            self.notify(user);
        }
        Ok(())
    }

    // Watching.

    pub(super) fn on_subscribe(&mut self, incoming: &Incoming) -> Result<(), Refusal> {
        let request = &incoming.message;
        let user = self.sender_of(incoming)?;
        if request.token("Event").as_deref() != Some("presence") {
            return Err(Refusal::bare(Status::BAD_EVENT).header("Allow-Events", "presence"));
        }
        let life = self.granted_life(request.seconds("Expires"));
        let answer = Draft::default().header("Expires", life.as_secs());
        let dialog = match incoming.dialog {
            Some(dialog) if self.watcher_of(&user) == Some(dialog) => {
                self.cx.agent.respond(incoming.ticket, Status::OK, answer);
                dialog
            }
            Some(_) => return Err(Refusal::bare(Status::NO_SUCH_DIALOG)),
            None => {
                let contact = format!("<{}>", uri_of("mcptt", incoming.flow));
                let dialog =
                    self.cx.agent.accept(incoming.ticket, contact, answer).ok_or(Refusal::bare(Status::TERMINATED))?;
                self.welcome_back(&user, request);
                dialog
            }
        };
        if let Some(binding) = self.registrar.get_mut(&user) {
            binding.watcher = Some(Watcher { dialog, expiry: self.cx.now + life });
        }
        if life.is_zero() {
            self.end_subscription(&user, "timeout")
        } else {
            self.notify(&user)
        }
        self.schedule_binding(&user);
        Ok(())
    }

    fn watcher_of(&self, user: &UserId) -> Option<DialogId> {
        Some(self.registrar.get(user)?.watcher.as_ref()?.dialog)
    }

    /// A new subscription may follow an outage or a move, in which anything may have been missed.
    fn welcome_back(&mut self, user: &UserId, subscribe: &Message) {
        if let Some(earlier) = self.watcher_of(user) {
            self.cx.agent.close(earlier);
        }
        for id in self.registrar.get(user).iter().flat_map(|binding| &binding.groups) {
            if let Some(group) = self.groups.get_mut(id) {
                group.members.entry(user.clone()).and_modify(|member| member.doubt_all());
                if let Some(call) = &mut group.call {
                    call.forgive(user, false);
                }
                self.unsettled.insert(id.clone());
            }
        }
        let place_of =
            |contact: Option<&Uri>| contact.map(Uri::bare).as_deref().and_then(sip::host_of).map(String::from);
        let place = place_of(subscribe.uri("Contact").as_ref());
        for id in self.legs.of_user(user) {
            let is_there =
                self.legs.get(id).is_some_and(|leg| leg.contact.is_none() || place_of(leg.contact.as_ref()) == place);
            self.set_reachable(id, is_there);
            if is_there && self.seat_of(id).is_some() {
                self.repeat_control(id);
            }
        }
    }

    fn notify(&mut self, user: &UserId) {
        let expiry = self.registrar.get(user).and_then(|binding| Some(binding.watcher.as_ref()?.expiry));
        if let Some(expiry) = expiry {
            self.notify_as(user, &format!("active;expires={}", expiry.since(self.cx.now).as_secs()));
        }
    }

    fn notify_as(&mut self, user: &UserId, state: &str) {
        let Some((binding, dialog)) = self.registrar.get(user).zip(self.watcher_of(user)) else { return };
        let affiliations = Affiliations {
            user: user.to_string(),
            client_id: binding.client_id.clone().unwrap_or_else(|| "client".into()),
            groups: binding.groups.iter().cloned().collect(),
            are_granted: true,
            publication: binding.publication.clone(),
        };
        let draft = Draft::default().header("Event", "presence").header("Subscription-State", state);
        self.cx.agent.request(dialog, Method::Notify, draft.part(affiliations.part()));
    }

    fn end_subscription(&mut self, user: &UserId, reason: &str) {
        self.notify_as(user, &format!("terminated;reason={reason}"));
        if let Some(watcher) = self.registrar.get_mut(user).and_then(|binding| binding.watcher.take()) {
            self.cx.agent.close(watcher.dialog);
        }
    }

    // Time.

    pub(super) fn schedule_binding(&mut self, user: &UserId) {
        self.timers.set(Timer::Binding(user.clone()), self.registrar.get(user).and_then(Binding::deadline));
    }

    pub(in crate::server) fn review_binding(&mut self, user: &UserId) {
        let now = self.cx.now;
        let Some(binding) = self.registrar.get_mut(user) else { return };
        if binding.remove_contacts(|contact| contact.expiry <= now) {
            return self.unbind(user, "expired");
        }
        if binding.unreachable_until.is_some_and(|until| until <= now) {
            return self.unbind(user, "its connection closed");
        }
        if binding.next_probe().is_some_and(|due| due <= now) {
            binding.is_being_probed = true;
            let request = self.cx.agent.request_alone(binding.parties("mcptt"), Method::Options, Draft::default());
            self.purposes.insert(request, Purpose::Probe(user.clone(), now));
        }
        if binding.watcher.as_ref().is_some_and(|watcher| watcher.expiry <= now) {
            self.end_subscription(user, "timeout");
        }
        self.schedule_binding(user);
    }

    pub(super) fn on_probe_answer(&mut self, user: &UserId, asked: Moment, outcome: &Outcome) {
        let Some(binding) = self.registrar.get_mut(user) else { return };
        let by_a_proxy = |status| matches!(status, Status::TIMEOUT | Status::UNAVAILABLE | Status::NOT_FOUND);
        let is_gone = outcome
            .as_ref()
            .is_err_and(|failure| *failure == Failure::NoAnswer || failure.status().is_some_and(by_a_proxy));
        if is_gone && binding.heard <= asked {
            return self.unbind(user, "it does not answer");
        }
        binding.is_being_probed = false;
        binding.heard = self.cx.now;
        self.schedule_binding(user);
    }
}
