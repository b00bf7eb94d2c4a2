"""Faults in template.yaml that only a deployment would otherwise find.

They are in what the SAM transform generates, which `sam validate --lint` lets through.
"""

import json
import logging
import re
import unittest
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from boto3 import Session
from samtranslator.parser.parser import Parser
from samtranslator.translator.translator import Translator
from samtranslator.yaml_helper import yaml_parse

Json = dict[str, Any]
TEMPLATE = Path(__file__).parents[2] / "template.yaml"

# The translator warns on every run that it had nowhere to send its metrics.
logging.getLogger("samtranslator.metrics").setLevel(logging.ERROR)


class Cycles(unittest.TestCase):
    def test_the_template_has_none(self) -> None:
        self.assertEqual(cycle(transformed(source())), set())

    def test_a_function_that_names_its_own_api_is_caught(self) -> None:
        for mention in [
            {"Ref": "HttpApi"},
            {"Fn::GetAtt": ["HttpApi", "ApiEndpoint"]},
            {"Fn::Sub": "${HttpApi.ApiEndpoint}/path"},
            {"Fn::Sub": ["${Id}", {"Id": {"Ref": "HttpApi"}}]},
            {"Fn::If": ["HasPublicUrl", "", {"Fn::Sub": "https://${HttpApi}"}]},
        ]:
            with self.subTest(mention):
                template = source()
                function = template["Resources"]["CallbackFunction"]["Properties"]
                function["Environment"]["Variables"]["SHOPLATCH_PUBLIC_URL"] = mention
                self.assertEqual(cycle(transformed(template)), {"CallbackFunction", "HttpApi"})

    def test_a_cycle_through_a_role_is_caught(self) -> None:
        template = source()
        template["Resources"]["WebhookRole"]["DependsOn"] = "HttpApi"
        self.assertEqual(
            cycle(transformed(template)), {"WebhookRole", "WebhookFunction", "HttpApi"}
        )


class Generated(unittest.TestCase):
    def setUp(self) -> None:
        self.resources = transformed(source())
        paths = self.resources["HttpApi"]["Properties"]["Body"]["paths"]
        self.routes = {
            (method.replace("x-amazon-apigateway-any-method", "any").upper(), path): operation
            for path, methods in paths.items()
            for method, operation in methods.items()
        }

    def test_the_gateway_may_invoke_the_function_of_every_route(self) -> None:
        allowed = set()
        for permission in self.of_type("AWS::Lambda::Permission"):
            if permission["Principal"] == "apigateway.amazonaws.com":
                arn = permission["SourceArn"]["Fn::Sub"]
                _api, _stage, route = (arn if isinstance(arn, str) else arn[0]).split("/", 2)
                allowed.add((permission["FunctionName"]["Ref"], route))
        for (method, path), operation in self.routes.items():
            (function,) = set(mentions(operation)) & self.resources.keys()
            self.assertIn((function, re.sub(r"ANY|{.*?}", "*", method + path)), allowed)

    def test_only_the_apps_routes_need_iam(self) -> None:
        guarded = {key: op["security"] for key, op in self.routes.items() if "security" in op}
        self.assertEqual(guarded, {("ANY", "/api/{path+}"): [{"AWS_IAM": []}]})

    def test_throttles_name_routes_that_exist(self) -> None:
        (stage,) = self.of_type("AWS::ApiGatewayV2::Stage")
        self.assertEqual(stage["StageName"], "$default")
        self.assertLessEqual(set(stage["RouteSettings"]), {" ".join(key) for key in self.routes})

    def test_the_dashboard_is_json_and_shows_every_alarm(self) -> None:
        (dashboard,) = self.of_type("AWS::CloudWatch::Dashboard")
        widgets = json.loads(dashboard["DashboardBody"]["Fn::Sub"])["widgets"]
        shown = {arn for widget in widgets for arn in widget["properties"].get("alarms", [])}
        alarms = [n for n, r in self.resources.items() if r["Type"] == "AWS::CloudWatch::Alarm"]
        self.assertEqual(shown, {f"${{{name}.Arn}}" for name in alarms})

    def of_type(self, kind: str) -> list[Json]:
        return [r["Properties"] for r in self.resources.values() if r["Type"] == kind]


def source() -> Json:
    """The template as `sam deploy` hands it to CloudFormation, with its code uploaded."""
    template: Json = yaml_parse(TEMPLATE.read_text())
    for resource in template["Resources"].values():
        if resource["Type"] == "AWS::Serverless::Function":
            resource["Properties"]["CodeUri"] = "s3://bucket/code.zip"
    return template


def transformed(template: Json) -> Json:
    translator = Translator({}, Parser(), boto_session=Session(region_name="us-east-1"))
    resources: Json = translator.translate(template, {})["Resources"]
    return resources


def cycle(resources: Json) -> set[str]:
    """The resources of one dependency cycle, if there is any."""
    graph = {name: set(mentions(body)) & resources.keys() for name, body in resources.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def mentions(node: object) -> Iterator[str]:
    """Every name that CloudFormation would wait for, on both sides of each condition."""
    match node:
        case {"Ref": str(name)} | {"Fn::GetAtt": str(name) | [str(name), *_]}:
            yield name.partition(".")[0]
        case {"Fn::Sub": str(text)}:
            yield from re.findall(r"\${(\w+)", text)
        case {"Fn::Sub": [text, dict(bound)]}:
            yield from set(mentions({"Fn::Sub": text})) - bound.keys()
            yield from mentions(bound)
        case dict():
            depends_on = node.get("DependsOn", [])
            yield from [depends_on] if isinstance(depends_on, str) else depends_on
            yield from mentions(list(node.values()))
        case list():
            for child in node:
                yield from mentions(child)
