//! One key of JetStream's key-value store.
//!
//! That takes three requests of JetStream's API. async-nats has a module for them, but it keeps each request that times
//! out for ever, as happens at every election, and its dependencies would be compiled for all who use NATS.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{HeaderMap, Message, Request, RequestErrorKind, StatusCode};
use serde::Deserialize;
use serde_json::json;
use tokio::time;

use crate::fence;
use crate::wire::Wire;

const BUCKET: &str = "frontdesk";

/// JetStream's codes.
const WRONG_REVISION: [u32; 2] = [10071, 10164];
const EXISTS: u32 = 10058;
const CANNOT_WORK: [u32; 3] = [10039, 10074, 10076];

pub(super) enum Trouble {
    /// Another node has written first.
    Conflict,
    /// It may pass, and a write may have been made.
    Passing(String),
    Lasting(String),
}

pub(super) struct Store {
    wire: Arc<Wire>,
    subject: String,
    replicas: Option<u8>,
    timeout: Duration,
}

#[derive(Deserialize)]
struct Answer {
    seq: Option<u64>,
    error: Option<Refusal>,
}

#[derive(Deserialize)]
struct Refusal {
    #[serde(default)]
    err_code: u32,
    #[serde(default)]
    description: String,
}

impl Answer {
    fn of(message: &Message) -> Result<Answer, Trouble> {
        let answer = serde_json::from_slice(&message.payload);
        answer.map_err(|_| Trouble::Passing("its answer cannot be read".into()))
    }
}

impl Store {
    pub(super) fn new(
        wire: Arc<Wire>,
        (namespace, name): (&str, &str),
        replicas: Option<u8>,
        timeout: Duration,
    ) -> Store {
        // A key can have `=` and a name cannot, and with `:` it is the other way round.
        let subject = format!("$KV.{BUCKET}.{namespace}.{name}").replace(':', "=");
        Store { wire, subject, replicas, timeout }
    }

    pub(super) fn subject(&self) -> &str {
        &self.subject
    }

    /// `None` if nobody listens.
    async fn request(&self, to: String, request: Request) -> Result<Option<Message>, Trouble> {
        let client = &self.wire.client;
        if !self.wire.is_connected() {
            return Err(Trouble::Passing("the node is not connected".into()));
        }
        // Servers are upgraded, and a node moves from one to another.
        if !client.is_server_compatible(2, 11, 0) {
            let version = client.server_info().version;
            return Err(Trouble::Lasting(format!("the server has version {version:?}")));
        }
        let request = client.send_request(to, request.inbox(client.new_inbox()).timeout(None));
        match time::timeout(self.timeout, request).await {
            Ok(Ok(answer)) => Ok(Some(answer)),
            Ok(Err(error)) if error.kind() == RequestErrorKind::NoResponders => Ok(None),
            Ok(Err(error)) => Err(Trouble::Passing(error.to_string())),
            Err(_) => Err(Trouble::Passing(format!(
                "it does not answer. It has no leader, or this node may not publish to $JS.API.> and {}",
                self.subject
            ))),
        }
    }

    async fn create_bucket(&self) -> Result<(), Trouble> {
        let server = self.wire.client.server_info();
        let replicas = self.replicas.unwrap_or(if server.cluster.is_some() { 3 } else { 1 });
        let config = json!({
            "name": format!("KV_{BUCKET}"), "subjects": [format!("$KV.{BUCKET}.>")],
            "max_msgs_per_subject": 1, "discard": "new", "storage": "file", "num_replicas": replicas,
            "allow_direct": true, "allow_rollup_hdrs": true, "deny_delete": true,
            // So that no revision of a bucket that was lost passes for one of this.
            "first_seq": fence::micros(),
        });
        let create = Request::new().payload(config.to_string().into());
        let Some(answer) =
            self.request(format!("$JS.API.STREAM.CREATE.KV_{BUCKET}"), create).await?
        else {
            let trouble = if server.jetstream { Trouble::Passing } else { Trouble::Lasting };
            return Err(trouble("the server has no JetStream. Start it with `--jetstream`".into()));
        };
        match Answer::of(&answer)?.error {
            None | Some(Refusal { err_code: EXISTS, .. }) => Ok(()),
            Some(Refusal { err_code, description }) => {
                let trouble = if CANNOT_WORK.contains(&err_code) {
                    Trouble::Lasting
                } else {
                    Trouble::Passing
                };
                Err(trouble(format!(
                    "it cannot make a bucket with {replicas} replicas: {description:?}"
                )))
            }
        }
    }

    /// The key's revision and value, which may be stale. They are 0 and nothing if it has none.
    pub(super) async fn read(&self) -> Result<(u64, bytes::Bytes), Trouble> {
        let get = format!("$JS.API.DIRECT.GET.KV_{BUCKET}.{}", self.subject);
        let Some(answer) = self.request(get, Request::new()).await? else {
            return self.create_bucket().await.map(|()| Default::default());
        };
        let revision =
            answer.headers.as_ref().and_then(|it| it.get("Nats-Sequence")?.as_str().parse().ok());
        match (answer.status, revision) {
            (Some(StatusCode::NOT_FOUND), _) => Ok(Default::default()),
            (None, Some(revision)) => Ok((revision, answer.payload)),
            _ => Err(Trouble::Passing(format!(
                "it answers {:?}",
                answer.description.unwrap_or_default()
            ))),
        }
    }

    /// Writes if the key is still at `revision`, and gives the new one.
    pub(super) async fn write(&self, revision: u64, value: Vec<u8>) -> Result<u64, Trouble> {
        let mut headers = HeaderMap::new();
        headers.insert("Nats-Expected-Last-Subject-Sequence", revision.to_string());
        let put = Request::new().headers(headers).payload(value.into());
        let answer = self.request(self.subject.clone(), put).await?;
        match Answer::of(&answer.ok_or_else(|| Trouble::Passing("it has no leader".into()))?)? {
            Answer { error: None, seq: Some(revision) } => Ok(revision),
            Answer { error: Some(it), .. } if !WRONG_REVISION.contains(&it.err_code) => {
                Err(Trouble::Passing(format!("it answers {:?}", it.description)))
            }
            _ => Err(Trouble::Conflict),
        }
    }
}
