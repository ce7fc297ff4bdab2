//! `tessera backchannel call` and `ping`.

use std::path::{Path, PathBuf};

use backchannel::{CallError, Client, Keyring, Message, Outbox, Store};
use jiff::Timestamp;
use serde_json::json;
use tessera_cli::{Dir, Failure, Json, Result, console};
use tessera_keyring::Endpoint;
use tessera_xml::Document;
use tessera_xsd::Schema;

/// Send one message to a partner and print the body of its reply
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera backchannel call holdings query.xml --dir provider --to bank --subject 7f3a --field funds
  echo '<RatesQuery/>' | tessera backchannel call rates - --dir provider --to bank --json
  tessera backchannel call closed note.xml --dir bank --to planner --subject 7f3a --id close-81 --queue
  tessera backchannel call holdings query.xml --dir analyst --to bank --subject 7f3a --grant alice.grant")]
pub(crate) struct Call {
    /// The operation's name
    operation: String,
    /// The XML body, or - for standard input
    #[arg(value_name = "FILE")]
    body: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
    /// The user, as the subject of the hand-off token
    #[arg(long, allow_hyphen_values = true)]
    subject: Option<String>,
    /// One of the subject's sessions, as the token's session reference
    #[arg(long, value_name = "REFERENCE", requires = "subject")]
    session: Option<String>,
    /// A field to pull; repeat it or list several [default: all that are released to us]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    field: Vec<String>,
    /// The message's id; give it again to retry a push safely [default: random]
    #[arg(long)]
    id: Option<String>,
    /// Validate the body against this XSD before sending it
    #[arg(long, value_name = "FILE", requires = "body")]
    schema: Option<PathBuf>,
    /// Validate the reply against this XSD
    #[arg(long, value_name = "FILE")]
    reply_schema: Option<PathBuf>,
    /// Pull as a subcontractor, under this grant from a provider
    #[arg(
        long,
        value_name = "FILE",
        requires = "subject",
        conflicts_with = "queue"
    )]
    grant: Option<PathBuf>,
    /// Put a push in the outbox and print its id; `serve` delivers it
    #[arg(long, conflicts_with_all = ["field", "url", "reply_schema"])]
    queue: bool,
}

/// Check that a partner answers and that each side accepts the other's certificate
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera backchannel ping --dir provider --to bank
  tessera backchannel ping --dir provider --to bank --url https://node2.bank.example:8443 --json")]
pub(crate) struct Ping {
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Args)]
struct Target {
    #[command(flatten)]
    dir: Dir,
    /// The partner's name
    #[arg(long, value_name = "NAME")]
    to: String,
    /// Call this URL in place of the partner's backchannel_url; its pins still apply
    #[arg(long)]
    url: Option<Endpoint>,
    #[command(flatten)]
    json: Json,
}

impl Call {
    pub(super) fn run(self) -> Result {
        let Self { target, .. } = &self;
        let keyring = Keyring::open(&target.dir.path)?;
        keyring.current().partner(&target.to)?;
        let message = self.message(&keyring)?;
        let id = message.message_id();
        if self.queue {
            Outbox::new(Store::open(keyring.current().store_url())?).push(
                &target.to,
                &message,
                Timestamp::now(),
            )?;
            return target.succeed(&json!({"ok": true, "id": id, "queued": true}), Some(id));
        }

        let reply_schema = self.reply_schema.as_deref().map(Schema::load).transpose()?;
        let mut client = target.client(keyring);
        if let Some(path) = &self.grant {
            let grant = console::read(path, tessera_delegation::limits::PROOF_TEXT_BYTES)?;
            client = client.under_grant(&grant)?;
        }
        let reply = client.call(&target.to, &message).and_then(|reply| {
            let Some(schema) = reply_schema else {
                return Ok(reply);
            };
            let document = Document::parse(reply.body().unwrap_or_default().as_bytes());
            match document.and_then(|document| schema.validate(document.root())) {
                Ok(()) => Ok(reply),
                Err(error) => Err(CallError::BadReply {
                    partner: target.to.clone(),
                    detail: error.to_string(),
                }),
            }
        });
        match reply {
            Ok(reply) => target.succeed(
                &json!({"ok": true, "id": id, "body": reply.body()}),
                reply.body(),
            ),
            Err(error) => target.fail(&error, Some(id)),
        }
    }

    fn message(&self, keyring: &Keyring) -> Result<Message> {
        let mut message = Message::new(&self.operation).fields(&self.field);
        if let Some(id) = &self.id {
            message = message.id(id);
        }
        if let Some(subject) = &self.subject {
            message = message.subject(subject);
        }
        if let Some(session) = &self.session {
            message = message.session(session);
        }
        if let Some(path) = &self.body {
            let limit = keyring.current().backchannel().max_message_bytes.get() as usize;
            message = message.body(self.read_body(path, limit)?);
        }
        Ok(message)
    }

    fn read_body(&self, path: &Path, limit: usize) -> Result<String> {
        let bytes = console::read(path, limit)?;
        if bytes.len() > limit {
            return Err(Failure::usage(format!(
                "{} is larger than `max_message_bytes`, which is {limit}",
                path.display()
            )));
        }
        let unfit = |error| Failure::usage(format!("{}: {error}", path.display()));
        let document = Document::parse(&bytes).map_err(unfit)?;
        if let Some(schema) = &self.schema {
            Schema::load(schema)?
                .validate(document.root())
                .map_err(unfit)?;
        }
        document.root().to_xml().map_err(unfit)
    }
}

impl Ping {
    pub(super) fn run(self) -> Result {
        let Self { target } = self;
        let pong = match target
            .client(Keyring::open(&target.dir.path)?)
            .ping(&target.to)
        {
            Ok(pong) => pong,
            Err(error) => return target.fail(&error, None),
        };
        let millis = pong.round_trip.as_secs_f64() * 1000.0;
        let offset = pong
            .clock_offset
            .map(|offset| offset.as_millis() as f64 / 1000.0);
        let mut text = format!(
            "{} answered in {millis:.1} ms\ncertificate   {}",
            target.to, pong.certificate
        );
        if let Some(offset) = offset {
            text += &format!("\nclock offset  {offset:+.3} s");
        }
        let report = json!({
            "ok": true,
            "partner": target.to,
            "certificate": pong.certificate,
            "round_trip_ms": millis,
            "clock_offset_seconds": offset,
        });
        target.succeed(&report, Some(&text))
    }
}

impl Target {
    fn client(&self, keyring: Keyring) -> Client {
        let client = Client::new(keyring);
        self.url
            .clone()
            .map_or_else(|| client.clone(), |url| client.at(url))
    }

    fn succeed(&self, report: &serde_json::Value, text: Option<&str>) -> Result {
        match text {
            None if !self.json.wanted => Ok(()),
            text => self.json.print(report, text.unwrap_or_default()),
        }
    }

    fn fail(&self, error: &CallError, id: Option<&str>) -> Result {
        if matches!(
            error,
            CallError::Configuration { .. } | CallError::Invalid { .. }
        ) {
            return Err(Failure::usage(error));
        }
        let report = json!({
            "ok": false,
            "id": id,
            "reason": error.reason(),
            "detail": error.to_string(),
            "remedy": error.remedy(),
            "transient": error.is_transient(),
        });
        let retry = id
            .filter(|_| error.is_transient())
            .map(|id| format!("to repeat a push safely, add --id {id}"));
        let lines: Vec<_> = [Some(error.to_string()), error.remedy(), retry]
            .into_iter()
            .flatten()
            .collect();
        self.json.refuse(&report, lines.join("\n  "))
    }
}
