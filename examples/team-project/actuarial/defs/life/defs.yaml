type: scaledflow.pipelines.component.PortfolioComponent
template_vars_module: actuarial.shared

attributes:
  file: valuation.toml
  out: ../../../out
  name: life
  partitions_def: "{{ months }}"
  deps: [policy_export]
  blocking: [counts_reconcile]
  owners: ["team:actuarial"]
  tags: {line: protection}
  running: true
