//! Keeps the metrics of the store and of its serializers, for Prometheus.

use std::time::Duration;

use frontdesk::BoxError;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

/// The bounds of each histogram's buckets.
const SECONDS: [f64; 9] = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0];

#[derive(Clone)]
pub(crate) struct Metrics(PrometheusHandle);

impl Metrics {
    /// Comes before anything that is metered is made.
    pub(crate) fn install() -> Result<Metrics, BoxError> {
        Ok(Metrics(PrometheusBuilder::new().set_buckets(&SECONDS)?.install_recorder()?))
    }

    pub(crate) fn text(&self) -> String {
        self.0.render()
    }

    /// The exporter keeps each time that it is given until it is read, or until this sorts it into its bucket.
    #[allow(clippy::disallowed_methods, reason = "it runs outside the system")]
    pub(crate) async fn keep_up(self) {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            self.0.run_upkeep();
        }
    }
}
