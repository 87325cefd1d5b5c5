from tools.references import stale

for path, text in stale().items():
    path.write_text(text, encoding="utf-8")
    print(f"Wrote docs/{path.name}")
