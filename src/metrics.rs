//! Counters for every transport, reported through the [`metrics`] crate.
//!
//! Turning the feature `metrics` on and installing a recorder is all that it takes. Counters are
//! kept for each thread, and one background thread hands their totals to the global recorder every
//! second. `docs/operating.md` has their names and labels, and queries to start from.
//!
//! ```
//! use metrics_exporter_prometheus::PrometheusBuilder;
//! use tightwire::{Config, broadcast::Broadcast};
//!
//! let prometheus = PrometheusBuilder::new().install_recorder()?;
//! Broadcast::new(Config::default().name("prices")).send("ACME 101")?;
//!
//! tightwire::metrics::publish();
//! assert!(prometheus.render().contains(r#"name="prices"} 1"#));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

/// Hands every counter to the current recorder now. Call it before a scrape, a last export or a
/// test's assertion, which would otherwise see totals that are up to a second old.
pub fn publish() {
    crate::runtime::meter::series::publish();
}
