//! What a function keeps between invocations: its settings, its clients and its clock.

use std::{collections::HashMap, fmt, path::Path, sync::Arc};

use aws_config::SdkConfig;
use jiff::Timestamp;

use crate::{
    Clock, Code, Https, Result, Transport,
    browser::{self, SealedValue},
    client::{Client, aws},
    keys::{KeyRing, Purpose, Sealed},
    settings::{Apps, source::Source, variables::Variables},
    store::Store,
};

/// All that Shoplatch takes from the world.
pub struct Environment {
    pub vars: HashMap<String, String>,
    pub clock: Clock,
    pub transport: Arc<dyn Transport>,
}

impl Environment {
    /// The process's variables, the system's clock and the network.
    pub fn from_process() -> Result<Self> {
        let mut vars = HashMap::new();
        for (name, value) in std::env::vars_os() {
            if let (Ok(name), Ok(value)) = (name.into_string(), value.into_string()) {
                vars.insert(name, value);
            }
        }
        let ca_bundle = vars
            .get("AWS_CA_BUNDLE")
            .filter(|path| !path.is_empty())
            .map(Path::new);
        Ok(Self {
            transport: Arc::new(Https::new(ca_bundle)?),
            clock: Clock::system(),
            vars,
        })
    }
}

/// What every handler is given. It is cheap to clone.
#[derive(Clone)]
pub struct Shoplatch(Arc<Inner>);

struct Inner {
    variables: Variables,
    clock: Clock,
    aws: SdkConfig,
    apps: Source<Apps>,
    keys: Source<KeyRing>,
    store: Store,
    client: Client,
}

impl Shoplatch {
    /// Checks the variables. Secrets are read, and the table is reached, when first needed.
    pub async fn new(
        Environment {
            vars,
            clock,
            transport,
        }: Environment,
    ) -> Result<Self> {
        let variables = Variables::parse(vars)?;
        let aws = aws::config(&variables, Arc::clone(&transport)).await?;
        let manager = std::cell::LazyCell::new(|| {
            aws_sdk_secretsmanager::Client::new(&aws::for_service(
                &aws,
                &variables,
                "SECRETS_MANAGER",
            ))
        });
        let apps = Source::new(&variables, "SHOPLATCH_APPS", || manager.clone());
        let keys = Source::new(&variables, "SHOPLATCH_KEYS", || manager.clone());
        drop(manager);
        let dynamodb =
            aws_sdk_dynamodb::Client::new(&aws::for_service(&aws, &variables, "DYNAMODB"));
        let store = Store::new(dynamodb, variables.table.clone());
        let client = Client::new(transport, variables.platform_origin.clone());
        Ok(Self(Arc::new(Inner {
            variables,
            clock,
            aws,
            apps,
            keys,
            store,
            client,
        })))
    }

    /// The configuration for another AWS client. `service` is as in `AWS_ENDPOINT_URL_<SERVICE>`.
    pub fn aws_config(&self, service: &str) -> SdkConfig {
        aws::for_service(&self.0.aws, &self.0.variables, service)
    }

    /// The apps' settings, from a cache of a few minutes.
    pub async fn apps(&self) -> Result<Arc<Apps>> {
        self.0.apps.get(self.now()).await
    }

    #[doc(hidden)]
    pub fn now(&self) -> Timestamp {
        self.0.clock.now()
    }

    #[doc(hidden)]
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.0.variables.get(name)
    }

    /// A flow, link or ticket as text for a cookie or a URL.
    #[doc(hidden)]
    pub async fn seal_for_browser<V: SealedValue>(&self, value: &V) -> Result<String> {
        let ring = self.keys().await?;
        Ok(browser::seal(&ring, value))
    }

    /// Opens such a text. `None` for what this stack did not seal, or sealed as another kind.
    #[doc(hidden)]
    pub async fn open_from_browser<V: SealedValue>(&self, text: &str) -> Result<Option<V>> {
        let Some(sealed) = browser::parse(text) else {
            return Ok(None);
        };
        let ring = self.keys_for(&sealed).await?;
        Ok(browser::open(&ring, &sealed))
    }

    /// Reads the secrets and opens the table's connection. A failure shows when they are needed.
    pub(crate) async fn warm(&self) {
        let _ = tokio::join!(self.apps(), self.keys(), self.store().warm());
    }

    pub(crate) async fn keys(&self) -> Result<Arc<KeyRing>> {
        self.0.keys.get(self.now()).await
    }

    /// Opens a value from the table. `place` names the item that it was sealed for.
    pub(crate) async fn open(&self, place: &str, sealed: &Sealed) -> Result<Vec<u8>> {
        self.keys_for(sealed)
            .await?
            .open(Purpose::Table, place, sealed)
    }

    /// `SHOPLATCH_PUBLIC_URL`, or the error that it is not set.
    pub(crate) fn configured_url(&self) -> Result<&str> {
        self.variables()
            .public_url
            .as_deref()
            .ok_or_else(|| Code::BadSettings.because("SHOPLATCH_PUBLIC_URL is not set."))
    }

    pub(crate) fn variables(&self) -> &Variables {
        &self.0.variables
    }

    pub(crate) fn store(&self) -> &Store {
        &self.0.store
    }

    pub(crate) fn client(&self) -> &Client {
        &self.0.client
    }

    /// The key ring, read again early if it lacks the key of `sealed`.
    async fn keys_for(&self, sealed: &Sealed) -> Result<Arc<KeyRing>> {
        self.0
            .keys
            .get_with(self.now(), |ring| ring.has(&sealed.key))
            .await
    }
}

impl fmt::Debug for Shoplatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shoplatch")
            .field("table", &self.0.variables.table)
            .finish_non_exhaustive()
    }
}
