//! The clients of the three kinds of object store, set up from the environment.
//!
//! Given no credentials, `object_store` asks the cloud's metadata address for the machine's own. That
//! happens here only if the user has allowed it. Otherwise the client gets empty credentials, so that
//! the code that would ask is never set up, and its requests go unsigned.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use object_store::azure::{AzureConfigKey, AzureCredential, MicrosoftAzureBuilder};
use object_store::gcp::{GcpCredential, GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::list::PaginatedListStore;
use object_store::multipart::MultipartStore;
use object_store::{ClientConfigKey, ObjectStore, StaticCredentialProvider};

use super::network::Network;
use crate::{Error, Result};

const OPT_IN_VARIABLE: &str = "KPK_INSTANCE_CREDENTIALS";

#[derive(Clone, Copy)]
pub enum Provider {
    S3,
    Google,
    Azure,
}

pub trait Api: ObjectStore + MultipartStore + PaginatedListStore {}

impl<T: ObjectStore + MultipartStore + PaginatedListStore> Api for T {}

#[derive(Clone)]
pub struct Client {
    pub api: Arc<dyn Api>,
    pub is_signed: bool,
}

impl Provider {
    /// A client on which a connection may stay silent for `timeout`.
    pub fn connect(self, bucket: &str, timeout: Duration) -> Result<Client> {
        let build = |uses_system_certificates| {
            let transport = Transport { timeout, uses_system_certificates };
            match self {
                Provider::S3 => s3(bucket, transport),
                Provider::Google => google(bucket, transport),
                Provider::Azure => azure(bucket, transport),
            }
        };
        // A system that has no certificates can still reach a plain endpoint.
        build(true).or_else(|_| build(false)).map_err(|error| self.bad_settings(&error))
    }

    /// Theirs may quote a key that could not be read.
    fn bad_settings(self, error: &object_store::Error) -> Error {
        let prefix = match self {
            Provider::S3 => "AWS",
            Provider::Google => "GOOGLE",
            Provider::Azure => "AZURE",
        };
        let text = error.to_string();
        let is_missing = text.contains("Missing") || text.contains("must be specified");
        let what =
            if is_missing { text.rsplit(": ").next().unwrap_or("") } else { "one is malformed" };
        Error::invalid(format!("check the {prefix}_ variables in the environment: {what}"))
    }
}

fn may_ask_instance() -> bool {
    std::env::var_os(OPT_IN_VARIABLE).is_some_and(|value| value == "1")
}

#[derive(Clone, Copy)]
struct Transport {
    timeout: Duration,
    uses_system_certificates: bool,
}

impl Transport {
    /// Only silence ends a request, however large it is. Whoever names a plain endpoint means it.
    fn settings(self, endpoint: Option<String>) -> Vec<(ClientConfigKey, String)> {
        let mut settings = vec![
            (ClientConfigKey::Timeout, "1day".to_owned()),
            (ClientConfigKey::ReadTimeout, format!("{}s", self.timeout.as_secs())),
        ];
        if endpoint.is_some_and(|endpoint| endpoint.starts_with("http://")) {
            settings.push((ClientConfigKey::AllowHttp, "true".to_owned()));
        }
        if !self.uses_system_certificates {
            settings.push((ClientConfigKey::NoSystemCertificates, "true".to_owned()));
        }
        settings
    }
}

fn s3(bucket: &str, transport: Transport) -> object_store::Result<Client> {
    use AmazonS3ConfigKey::*;

    let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
    let get = |key| builder.get_config_value(&key).filter(|value| !value.is_empty());
    let has = |key| get(key).is_some();
    let has_credentials =
        has(AccessKeyId) || has(SecretAccessKey) || (has(WebIdentityTokenFile) && has(RoleArn));
    let is_signed = has_credentials || may_ask_instance();

    for (key, value) in transport.settings(get(S3Endpoint).or_else(|| get(Endpoint))) {
        builder = builder.with_config(Client(key), value);
    }
    if !is_signed {
        let none = AwsCredential { key_id: String::new(), secret_key: String::new(), token: None };
        builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(none)));
        builder = builder.with_skip_signature(true);
    }

    // Not every store that speaks S3 can delete in bulk.
    let builder = builder.with_config(DisableBulkDelete, "true");
    let api = Arc::new(builder.with_retry(Network::retries(transport.timeout)).build()?);
    Ok(self::Client { api, is_signed })
}

fn google(bucket: &str, transport: Transport) -> object_store::Result<Client> {
    use GoogleConfigKey::*;

    /// Where `gcloud auth application-default login` leaves them, below the home folder.
    const USUAL_FILE: &str = ".config/gcloud/application_default_credentials.json";

    let mut builder = GoogleCloudStorageBuilder::from_env().with_bucket_name(bucket);
    let get = |key| builder.get_config_value(&key).filter(|value| !value.is_empty());
    let mut has_credentials =
        [ServiceAccount, ServiceAccountKey, ApplicationCredentials, BearerToken]
            .into_iter()
            .any(|key| get(key).is_some());
    let endpoint = get(BaseUrl);

    let usual_file = std::env::var_os("HOME").map(|home| Path::new(&home).join(USUAL_FILE));
    if !has_credentials && let Some(file) = usual_file.filter(|file| file.is_file()) {
        builder = builder.with_application_credentials(file.to_string_lossy());
        has_credentials = true;
    }
    let is_signed = has_credentials || may_ask_instance();

    for (key, value) in transport.settings(endpoint) {
        builder = builder.with_config(Client(key), value);
    }
    if !is_signed {
        let none = GcpCredential { bearer: String::new() };
        builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(none)));
        builder = builder.with_skip_signature(true);
    }
    let api = Arc::new(builder.with_retry(Network::retries(transport.timeout)).build()?);
    Ok(self::Client { api, is_signed })
}

fn azure(container: &str, transport: Transport) -> object_store::Result<Client> {
    use AzureConfigKey::*;

    let mut builder = MicrosoftAzureBuilder::from_env().with_container_name(container);
    let get = |key| builder.get_config_value(&key).filter(|value| !value.is_empty());
    let has = |key| get(key).is_some();
    let is_on =
        |key| get(key).is_some_and(|value| value == "1" || value.eq_ignore_ascii_case("true"));

    let has_application =
        has(ClientId) && has(AuthorityId) && (has(ClientSecret) || has(FederatedTokenFile));
    let has_credentials = has(AccessKey)
        || has(Token)
        || has(SasKey)
        || has_application
        || is_on(UseEmulator)
        || std::env::var("AZURE_USE_AZURE_CLI").is_ok_and(|value| value == "1" || value == "true");
    let wants_instance = get(CredentialType).is_some_and(|kind| kind == "managed_identity");
    let is_signed = (has_credentials && !wants_instance) || may_ask_instance();

    for (key, value) in transport.settings(get(Endpoint)) {
        builder = builder.with_config(Client(key), value);
    }
    if !is_signed {
        let none = AzureCredential::SASToken(Vec::new());
        builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(none)));
        builder = builder.with_skip_signature(true);
    }
    let api = Arc::new(builder.with_retry(Network::retries(transport.timeout)).build()?);
    Ok(self::Client { api, is_signed })
}
