"""A JSON Schema as one fact for each field, and one for each type that the field may have."""

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def _alternatives(schema, document):
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        yield from _alternatives(target, document)
    elif listed := schema.get("anyOf") or schema.get("oneOf"):
        for each in listed:
            yield from _alternatives(each, document)
    else:
        yield schema


def _tag(schema):
    """Tells the objects of a union apart."""
    fields = schema.get("properties", {})
    return next((fields[name]["const"] for name in ("type", "kind") if "const" in fields.get(name, {})), None)


def schema_facts(schema, document, name, *, required=False, is_answer=False):
    alternatives = list(_alternatives(schema, document))
    if is_answer:
        kinds = sorted({each.get("type", "any") for each in alternatives})
        yield name, {"always": required, "within": kinds}
    else:
        yield name, {"required": required}
    for each in alternatives:
        tag, kind = _tag(each), each.get("type", "any")
        place = f"{name}({tag})" if tag else name
        facts = {"enum": each.get("enum", [each["const"]] if "const" in each else [])}
        if not is_answer:
            facts |= {bound: each.get(bound) for bound in (*LOWER_BOUNDS, *UPPER_BOUNDS, "pattern")}
        if tag or facts["enum"] or not is_answer:
            yield place if tag else f"{name}:{kind}", facts
        for field, inner in each.get("properties", {}).items():
            is_required = field in each.get("required", ())
            yield from schema_facts(
                inner, document, f"{place} > {field}", required=is_required, is_answer=is_answer
            )
        for key in ("items", "additionalProperties"):
            if isinstance(each.get(key), dict):
                yield from schema_facts(each[key], document, f"{place}[]", is_answer=is_answer)
