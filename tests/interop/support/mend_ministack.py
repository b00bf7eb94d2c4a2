"""Does for a deployed stack what CloudFormation does and MiniStack leaves out.

Usage: mend_ministack.py STACK, with AWS_ENDPOINT_URL set. It is safe to repeat, and prints each
resource's name by its name in the template, as JSON.
"""

import json
import os
import sys
from typing import Any
from urllib.parse import urlsplit

import boto3

Json = dict[str, Any]


def make_routes(gateway: Any, api: str, paths: Json, functions: dict[str, str]) -> None:
    """MiniStack ignores the OpenAPI document in which SAM puts an HTTP API's routes."""
    present = {route["RouteKey"] for route in gateway.get_routes(ApiId=api)["Items"]}
    for path, operations in paths.items():
        for method, operation in operations.items():
            key = f"{method.replace('x-amazon-apigateway-any-method', 'any').upper()} {path}"
            if key in present:
                continue
            wanted = operation["x-amazon-apigateway-integration"]
            uri = json.dumps(wanted["uri"])
            (function,) = (arn for name, arn in functions.items() if f"${{{name}.Arn}}" in uri)
            integration = gateway.create_integration(
                ApiId=api,
                IntegrationType=wanted["type"].upper(),
                IntegrationUri=function,
                PayloadFormatVersion=wanted["payloadFormatVersion"],
            )
            needs_iam = any("AWS_IAM" in scheme for scheme in operation.get("security", []))
            gateway.create_route(
                ApiId=api,
                RouteKey=key,
                Target=f"integrations/{integration['IntegrationId']}",
                AuthorizationType="AWS_IAM" if needs_iam else "NONE",
            )


def name_secrets_by_arn(iam: Any, role: str, secrets: dict[str, str]) -> None:
    """MiniStack's Ref of a secret is its name, where AWS's is its ARN, which a policy needs."""
    for name in iam.list_role_policies(RoleName=role)["PolicyNames"]:
        policy = json.dumps(iam.get_role_policy(RoleName=role, PolicyName=name)["PolicyDocument"])
        for secret, arn in secrets.items():
            policy = policy.replace(json.dumps(secret), json.dumps(arn))
        iam.put_role_policy(RoleName=role, PolicyName=name, PolicyDocument=policy)


def use_https(lambdas: Any, function: str) -> None:
    """MiniStack's ApiEndpoint is http with a port, to which Shopify would send no webhook."""
    settings = lambdas.get_function_configuration(FunctionName=function)
    variables = settings["Environment"]["Variables"]
    host = urlsplit(variables["SHOPLATCH_PUBLIC_URL"]).hostname
    variables["SHOPLATCH_PUBLIC_URL"] = f"https://{host}"
    lambdas.update_function_configuration(
        FunctionName=function, Environment={"Variables": variables}
    )


def main(stack: str) -> None:
    if not os.environ.get("AWS_ENDPOINT_URL"):
        sys.exit("Set AWS_ENDPOINT_URL: this is not for a real account.")
    formation = boto3.client("cloudformation")
    resources = formation.describe_stack_resources(StackName=stack)["StackResources"]
    names = {it["LogicalResourceId"]: it["PhysicalResourceId"] for it in resources}

    def of_type(kind: str) -> list[str]:
        return [it["LogicalResourceId"] for it in resources if it["ResourceType"] == kind]

    manager = boto3.client("secretsmanager")
    secrets = {
        names[secret]: manager.describe_secret(SecretId=names[secret])["ARN"]
        for secret in of_type("AWS::SecretsManager::Secret")
    }
    iam = boto3.client("iam")
    for role in of_type("AWS::IAM::Role"):
        name_secrets_by_arn(iam, names[role], secrets)

    lambdas = boto3.client("lambda")
    use_https(lambdas, names["RefreshFunction"])
    functions = {
        function: lambdas.get_function_configuration(FunctionName=names[function])["FunctionArn"]
        for function in of_type("AWS::Lambda::Function")
    }
    template: Any = formation.get_template(StackName=stack, TemplateStage="Processed")[
        "TemplateBody"
    ]
    paths = template["Resources"]["HttpApi"]["Properties"]["Body"]["paths"]
    make_routes(boto3.client("apigatewayv2"), names["HttpApi"], paths, functions)
    print(json.dumps(names))


if __name__ == "__main__":
    main(sys.argv[1])
