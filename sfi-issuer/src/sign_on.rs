//! From a click on a link, or a provider's request, to the hand-off page.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tessera_browser::{LocalPath, Page, Record, Reference, Reply, Request};
use tessera_keyring::Partner;
use tessera_token::message::{Decline, Outbound, SignOnRequest};

use crate::issuer::IssuerView;
use crate::routes::{self, Purpose, RESUME};
use crate::{Error, Step, User};

/// Shorter than a receiver waits, so that no answer arrives after its request has lapsed.
const TIME_TO_SIGN_IN: SignedDuration = SignedDuration::from_mins(20);

/// Marks the way back from the login page, so that a login that did not help ends in a page and
/// not in a loop. It grants nothing.
const AFTER_LOGIN: &str = "after_login";

#[derive(Debug)]
pub(crate) struct SignOn {
    partner: String,
    cause: Cause,
    after_login: bool,
    is_cross_site: bool,
}

#[derive(Debug)]
enum Cause {
    Link {
        return_to: Option<LocalPath>,
    },
    Request {
        asked: Asked,
        handle: Option<String>,
    },
}

/// A provider's request, kept while the user signs in. It outlives its answer, which a double click
/// on the login page discards.
#[derive(Debug, Serialize, Deserialize)]
struct Asked {
    partner: String,
    /// Whose name that was. An older record has none.
    partner_id: Option<String>,
    request: SignOnRequest,
    relay_state: Option<String>,
    received: Timestamp,
}

impl IssuerView<'_> {
    pub(crate) fn follow_link(&self, name: &str, request: &Request) -> Step {
        let return_to = request.parameter("return_to");
        let cause = Cause::Link {
            return_to: return_to.as_deref().and_then(LocalPath::parse),
        };
        self.identify(name, cause, request)
    }

    pub(crate) fn receive_request(&self, request: &Request) -> Result<Step, Error> {
        let now = self.node.now();
        let received = match SignOnRequest::receive(request.message(), &self.directory, now) {
            Ok(received) => received,
            Err(refusal) => {
                let (reason, detail) = (refusal.reason(), routes::explain(&refusal));
                return Ok(Step::Reply(self.refuse(400, reason, &detail)));
            }
        };
        let asked = Asked {
            partner: received.partner.clone(),
            partner_id: Some(self.directory.partner(&received.partner)?.id().to_owned()),
            request: received.message,
            relay_state: received.relay_state,
            received: now,
        };
        if request.method() == "POST" {
            // A cross-site POST does not carry the portal's cookies. The GET after it does.
            let (resume, record) = self.park(&asked, None);
            self.pending().keep(record.as_slice())?;
            return Ok(Step::Reply(self.redirect(&resume)));
        }
        let cause = Cause::Request {
            asked,
            handle: None,
        };
        Ok(self.identify(&received.partner, cause, request))
    }

    pub(crate) fn resume(&self, request: &Request) -> Result<Step, Error> {
        let handle = request.parameter("request").unwrap_or_default();
        let Some(asked) = self.pending().peek::<Asked>("request", &handle)? else {
            // Left too long. The user still wants to reach the provider.
            let partner = request.parameter("partner").unwrap_or_default();
            return Ok(self.follow_link(&partner, request));
        };
        let partner = match &asked.partner_id {
            Some(id) => self.directory.partner_by_id(id).map_or("", Partner::name),
            None => &asked.partner,
        };
        let partner = partner.to_owned();
        let handle = Some(handle.into_owned());
        let cause = Cause::Request { asked, handle };
        Ok(self.identify(&partner, cause, request))
    }

    fn identify(&self, partner: &str, cause: Cause, request: &Request) -> Step {
        match self.directory.partner(partner) {
            Ok(partner) => {
                let sign_on = SignOn {
                    partner: partner.name().to_owned(),
                    cause,
                    after_login: request.parameter(AFTER_LOGIN).is_some(),
                    is_cross_site: request.header("sec-fetch-site") == Some("cross-site"),
                };
                Step::identify(partner, Purpose::SignOn(sign_on))
            }
            Err(error) => {
                let detail = error.to_string();
                Step::Reply(self.refuse(404, "unknown_partner", &detail))
            }
        }
    }

    pub(crate) fn sign_on(
        &self,
        sign_on: SignOn,
        user: Option<&User>,
        login_path: &str,
    ) -> Result<Reply, Error> {
        let partner = self.directory.partner(&sign_on.partner)?;
        let mut stale = None;
        if let Some(user) = user.filter(|user| sign_on.is_satisfied_by(user)) {
            match self.hand_over(partner, &sign_on.cause, user) {
                Err(Error::StaleSignIn { .. }) => stale = Some(self.stale_sign_in(partner, user)),
                outcome => return outcome,
            }
        }
        let demand = match user.zip(sign_on.forced_at()) {
            Some((user, since)) => self.demand(partner, user, since)?,
            None => None,
        };
        let commit = |parked: Option<Record>| {
            self.store().write_despite_audit(|tx| {
                stale.iter().for_each(|it| tx.audit_refusal(it.clone()));
                demand.iter().chain(&parked).try_for_each(|it| it.put(tx))
            })
        };
        let link = || routes::link_to(&self.directory, partner);
        let (way_back, parked) = match &sign_on.cause {
            Cause::Request { asked, .. } if asked.request.passive => {
                commit(None)?;
                return self.decline(partner, asked, Decline::NoPassive);
            }
            Cause::Request { asked, handle } => self.park(asked, handle.clone()),
            Cause::Link { return_to: None } => (link(), None),
            Cause::Link {
                return_to: Some(page),
            } => (link().with_parameter("return_to", page.as_str()), None),
        };
        commit(parked)?;
        // A `SameSite=Strict` cookie hides the user, whose sign-in the demand must bar. It comes
        // with a navigation from a page of our own.
        if user.is_none()
            && sign_on.forced_at().is_some()
            && sign_on.is_cross_site
            && !sign_on.after_login
        {
            let url = way_back.on(self.directory.url());
            return Ok(Page::onward(self.directory.name(), "Please sign in")
                .send(Outbound::Redirect { url }));
        }
        let way_back = way_back.with_parameter(AFTER_LOGIN, "1");
        let fresh = sign_on.forced_at().is_some() || stale.is_some();
        let login = login_page(login_path, &way_back, fresh)?;
        Ok(if sign_on.after_login {
            self.ask_again(partner, &login, user)
        } else {
            self.redirect(&login)
        })
    }

    fn hand_over(&self, partner: &Partner, cause: &Cause, user: &User) -> Result<Reply, Error> {
        let hand_off = match cause {
            Cause::Link { return_to } => {
                let hand_off = self.issue_for(partner, user, None)?;
                match return_to {
                    Some(page) => hand_off.return_to(page),
                    None => hand_off,
                }
            }
            Cause::Request { asked, .. } => {
                if let Some(why) = asked.request.unmet(partner, &user.sign_in) {
                    return self.decline(partner, asked, why);
                }
                let hand_off = self.issue_for(partner, user, Some(&asked.request.id))?;
                hand_off.relaying(asked.relay_state.clone())
            }
        };
        Ok(hand_off.page())
    }

    fn decline(&self, partner: &Partner, asked: &Asked, why: Decline) -> Result<Reply, Error> {
        let Asked { request, .. } = asked;
        tracing::info!(
            partner = partner.name(),
            request = request.id,
            ?why,
            "request declined"
        );
        let relay_state = asked.relay_state.as_deref();
        let answer =
            request.decline(why, relay_state, &self.directory, partner, self.node.now())?;
        let title = format!("Returning you to {}", partner.display_name());
        Ok(Page::onward(self.directory.name(), &title).send(answer))
    }

    /// The address that resumes a request, and its record unless it has a handle already.
    fn park(&self, asked: &Asked, handle: Option<String>) -> (LocalPath, Option<Record>) {
        let is_new = handle.is_none();
        let (pending, handle) = (self.pending(), handle.unwrap_or_else(tessera_token::new_id));
        let record = is_new.then(|| pending.record("request", &handle, asked, TIME_TO_SIGN_IN));
        let resume = LocalPath::under(self.directory.url(), RESUME)
            .with_parameter("request", &handle)
            .with_parameter("partner", &asked.partner);
        (resume, record)
    }

    fn ask_again(&self, partner: &Partner, login: &LocalPath, user: Option<&User>) -> Reply {
        let reference = Reference::random();
        tracing::warn!(
            %reference,
            partner = partner.name(),
            signed_in_at = user.map(|user| user.sign_in.at.to_string()),
            "back from the login page without the sign-in needed; \
             given fresh=1, that page must ask for credentials and renew signed_in_at"
        );
        let text = format!(
            "For your security, we need to confirm who you are before taking you to {}.",
            partner.display_name()
        );
        Page::new(self.directory.name(), "Please sign in", &text)
            .reference(reference)
            .link("Sign in", login.as_str())
            .reply(403)
    }
}

impl SignOn {
    /// When the provider demanded fresh credentials, if it did.
    fn forced_at(&self) -> Option<Timestamp> {
        match &self.cause {
            Cause::Request { asked, .. } if asked.request.force => Some(asked.received),
            _ => None,
        }
    }

    /// The portal is not trusted to have honoured `fresh=1`: its sign-in time must show it.
    fn is_satisfied_by(&self, user: &User) -> bool {
        self.forced_at()
            .is_none_or(|since| self.after_login && user.signed_in_since(since))
    }
}

pub(crate) fn login_page(
    login_path: &str,
    way_back: &LocalPath,
    fresh: bool,
) -> Result<LocalPath, Error> {
    let login = LocalPath::parse(login_path).ok_or_else(|| Error::NotLocal {
        address: login_path.to_owned(),
    })?;
    let login = login.with_parameter("return_to", way_back.as_str());
    Ok(if fresh {
        login.with_parameter("fresh", "1")
    } else {
        login
    })
}
